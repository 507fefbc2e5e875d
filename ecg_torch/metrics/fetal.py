"""Fetal scores: beats matched within 50 ms, and the errors of heart rate and RR interval."""

import math

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from ecg_torch.metrics.matching import detection_scores, match_beats

UNSCORABLE = 8000.0
_STEPS = 12


def heart_rate_mse(detected: Tensor, reference: Tensor, fs: float) -> float:
    """The heart-rate score of the 2013 PhysioNet challenge, in (beats a minute) squared."""
    if min(len(detected), len(reference)) < 2:
        return UNSCORABLE
    found, truth = (beats.cpu().numpy() / fs for beats in (detected, reference))
    edges = np.linspace(truth[0], truth[-1], _STEPS + 1)
    errors = _hold_outliers(_window_rates(found, edges)) - _hold_outliers(
        _window_rates(truth, edges)
    )
    return float(np.mean(errors[2:] ** 2))


def rr_error(detected: Tensor, reference: Tensor, fs: float) -> float:
    """RMS error in ms of each reference interval against the detected one around its middle."""
    if min(len(detected), len(reference)) < 2:
        return math.nan
    middles = (reference[1:] + reference[:-1]) // 2
    around = (torch.searchsorted(detected, middles) - 1).clamp(0, len(detected) - 2)
    errors = (detected.diff()[around] - reference.diff()).double()
    return float(errors.square().mean().sqrt()) * 1000 / fs


def _window_rates(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The rate over each two steps, counting the intervals at the edges fractionally."""
    counts = np.interp(edges, times, np.arange(len(times)))
    return 60 * (counts[2:] - counts[:-2]) / (edges[2:] - edges[:-2])


def _hold_outliers(rates: np.ndarray) -> np.ndarray:
    previous, spread, held = 80.0, 40.0, []
    for rate in rates:
        distance = abs(rate - previous)
        previous = previous if distance > 3 * spread else rate
        spread = max(1.0, spread + (distance - spread) / 20)
        held.append(previous)
    return np.array(held)


class FetalScores(Metric):
    """Scores of fetal beats, and the errors of the heart rate and the RR interval.

    Args:
        tolerance: The seconds within which two beats match, one to one.

    References:
        The heart-rate score is that of the PhysioNet challenge of 2013.
    """

    full_state_update = False
    rows: list[Tensor]

    def __init__(self, tolerance: float = 0.05) -> None:
        # Runs gather their ranks' results themselves.
        super().__init__(sync_on_compute=False)
        self.tolerance = tolerance
        self.add_state("rows", [], dist_reduce_fx="cat")

    def update(self, detected: Tensor, reference: Tensor, fs: float) -> None:
        """Add a record.

        Args:
            detected: The ascending samples of the beats that were found.
            reference: Those of the annotated beats.
            fs: The sampling rate in hertz.
        """
        hits = len(match_beats(reference, detected, round(self.tolerance * fs, 6))[0])
        counts = [hits, len(detected) - hits, len(reference) - hits]
        errors = [heart_rate_mse(detected, reference, fs), rr_error(detected, reference, fs)]
        self.rows.append(torch.tensor([counts + errors], dtype=torch.float64, device=self.device))

    def compute(self) -> dict:
        """Score all records.

        Returns:
            Means over the records of `sensitivity`, `precision`, `f1`, `heart_rate_mse` in squared
            beats a minute, and `rr_error_ms`; the medians of the last two; and under `gross` the
            scores of the pooled beats.
        """
        rows = dim_zero_cat(self.rows)
        counts, rate_errors, rr_errors = rows[:, :3].long(), rows[:, 3], rows[:, 4]
        records = [detection_scores(*row) for row in counts.tolist()]
        return {
            "n_records": len(records),
            **{
                key: sum(record[key] for record in records) / len(records)
                for key in ("sensitivity", "precision", "f1")
            },
            "heart_rate_mse": float(rate_errors.mean()),
            "median_heart_rate_mse": float(rate_errors.quantile(0.5)),
            "rr_error_ms": float(rr_errors.nanmean()),
            "median_rr_error_ms": float(rr_errors.nanquantile(0.5)),
            "gross": detection_scores(*counts.sum(dim=0).tolist()),
        }
