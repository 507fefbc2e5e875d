"""Which beats are normal, and which intervals lie between two of them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.alignment import align_beats
from ecg_torch.detect.rhythm.intervals import AF, BEAT_CLASSES, beats_in_af
from ecg_torch.pipelines.ecg.chunks import map_parts
from ecg_torch.pipelines.ecg.result import Analysis
from ecg_torch.pipelines.ecg.stretches import Stretch, stretches_of
from ecg_torch.recording import Recording

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beat_times import IntervalAnalyzer

_NORMAL_LABELS = ("N", "L", "R")  # a bundle branch block leaves the sinus node in charge
_DOUBTFUL_S = 0.65  # cardiologists call many such slightly early beats normal
_LEAST_CHANCE = 0.4  # of being normal, by the intervals alone
_LEAST_LIKENESS = 0.8  # of the usual correlation with normal beats, where no model judges shapes
_SHORTEST, _LONGEST, _NEARBY = 0.55, 1.8, 5  # of the NN intervals nearby: a false or a missed beat
_MOST_LEADS, _CONTEXT_S = 3, 12.0


class NormalBeats(NamedTuple):
    """For each beat: whether it is normal, whether it lies in atrial fibrillation, and the NN
    interval before it in milliseconds, or NaN."""

    is_normal: Tensor
    in_af: Tensor
    nn_ms: Tensor


def find_normal_beats(
    recording: Recording,
    analysis: Analysis,
    intervals: "IntervalAnalyzer",
    device: torch.device,
    speed: float,
) -> NormalBeats:
    """By the labels. What no model has told, the intervals do."""
    is_normal = in_af = analysis.in_af
    if in_af is None:
        is_normal, in_af = by_intervals(intervals, analysis.rr * speed)
    if analysis.labels is not None and analysis.confidence is not None:
        labels = np.array(analysis.labels, dtype=str)
        is_early = torch.from_numpy(labels == "S") & (analysis.confidence < _DOUBTFUL_S)
        is_normal = torch.from_numpy(np.isin(labels, _NORMAL_LABELS)) | is_early
    assert is_normal is not None
    steps, likeness = _align(recording, analysis, is_normal, device, speed)
    if analysis.labels is None and is_normal.any():
        is_normal = is_normal & (likeness > _LEAST_LIKENESS * likeness[is_normal].median())
    return NormalBeats(is_normal, in_af, nn_intervals(analysis.rr + steps, is_normal & ~in_af))


def by_intervals(analyzer: "IntervalAnalyzer", rr: Tensor) -> tuple[Tensor, Tensor]:
    """Which beats seem normal and which in fibrillation, from the seconds before each."""
    if not len(rr):
        return rr.bool(), rr.bool()
    logits = analyzer.logits(rr.to(next(analyzer.parameters())))
    is_normal = logits[:, BEAT_CLASSES].softmax(dim=1)[:, 0] > _LEAST_CHANCE
    return is_normal.cpu(), beats_in_af(logits[:, AF].sigmoid()).cpu()


def nn_intervals(rr: Tensor, is_sinus: Tensor) -> Tensor:
    """The `(beats,)` intervals in milliseconds that join two sinus beats and hide none."""

    def between(beats: Tensor) -> Tensor:
        return rr.where(beats & pad(beats, (1, 0))[:-1], torch.nan)

    if not len(rr):
        return rr
    around = pad(between(is_sinus), (_NEARBY,) * 2, value=torch.nan).unfold(0, 2 * _NEARBY + 1, 1)
    share = rr / around.nanmedian(dim=1).values
    return 1000 * between(is_sinus & ~(share < _SHORTEST)).masked_fill(share > _LONGEST, torch.nan)


def _align(
    recording: Recording, analysis: Analysis, is_normal: Tensor, device: torch.device, speed: float
) -> tuple[Tensor, Tensor]:
    """What each interval gains in seconds when its beats are timed finely, and their likeness."""
    steps, likeness = analysis.rr.new_zeros(2, len(is_normal))

    def read(stretch: Stretch, leads: Tensor) -> None:
        first = stretch.positions.start - stretch.inner.start
        beats = (stretch.samples, is_normal[first : first + len(stretch.samples)])
        shifts, fits = align_beats(
            leads[:_MOST_LEADS], recording.fs / speed, *(part.to(device) for part in beats)
        )
        steps[stretch.positions] = pad(shifts.diff(), (1, 0))[stretch.inner].cpu() / recording.fs
        likeness[stretch.positions] = fits[stretch.inner].cpu()

    stretches = stretches_of(recording, analysis.samples, None, _CONTEXT_S)
    map_parts(read, recording, stretches, device, "Timing beats")
    return steps, likeness
