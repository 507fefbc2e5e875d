"""Compare the points of a delineator with the marked ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.waves.delineation import WAVE_POINTS
from ecg_torch.metrics.matching import match_beats


class Comparison(NamedTuple):
    """For each marked beat and point: the error in seconds of one that was hit, whether it is
    marked, and whether one was found."""

    errors: Tensor
    marked: Tensor
    found: Tensor


def compare_points(marks: Tensor, beats: Tensor, points: Tensor, tolerance: float) -> Comparison:
    """All are in seconds, with NaN for no point: `(marked beats, 9)`, the detected `beats`, and
    their `(beats, 9)` points. A point that is more than `tolerance` off is missed, and false."""
    paired, partners = match_beats(marks[:, 4].contiguous(), beats, tolerance)
    found = torch.full_like(marks, torch.nan).index_put((paired,), points[partners])
    is_marked = marks.isfinite()
    if is_marked.any():  # a wave beyond the first or the last mark was not looked at
        first, last = marks[is_marked].aminmax()
        found = found.where(is_marked | ((found > first) & (found < last)), torch.nan)
    errors = found - marks
    return Comparison(
        errors.where(errors.abs() <= tolerance, torch.nan), is_marked, found.isfinite()
    )


def point_scores(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    errors, marked, found = (torch.cat(part).T for part in zip(*comparisons, strict=True))
    scores = {}
    for point, error, wanted, given in zip(WAVE_POINTS, errors, marked, found, strict=True):
        milliseconds = 1000 * error[error.isfinite()].double()
        hits = len(milliseconds)
        scores[point] = {
            "annotated": int(wanted.sum()),
            "sensitivity": hits / max(int(wanted.sum()), 1),
            "precision": hits / max(int(given.sum()), 1),
            "mean_ms": float(milliseconds.mean()) if hits else None,
            "sd_ms": float(milliseconds.std()) if hits > 1 else None,
        }
    return scores


def as_seconds(samples: Tensor, fs: float) -> Tensor:
    """NaN for a negative sample."""
    return (samples.double() / fs).where(samples >= 0, torch.nan)
