"""Gather what the network reads of each beat: its shape, its timing, and what lies around it."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.beat_timing import describe_timing
from ecg_torch.detect.rhythm.beat_views import N_SHAPE_DESCRIPTORS, describe_shapes
from ecg_torch.detect.rhythm.beat_windows import CutBeats
from ecg_torch.detect.rhythm.diastole_views import N_DIASTOLE_VIEWS, Diastoles
from ecg_torch.detect.rhythm.intervals import IntervalNetwork
from ecg_torch.dsp.ragged import is_filled

# The descriptors that follow those of the shape: what only a whole lead tells of a pacemaker.
STEADINESS, SPIKE, N_DESCRIPTORS = range(N_SHAPE_DESCRIPTORS, N_SHAPE_DESCRIPTORS + 3)
# The shipped weights were fitted to features with these numbers, so a change needs a new fit.
_STEADY_S, _MOST_STEADY = 0.003, 3  # intervals that differ by this much come to half of the most


class BeatSequence(NamedTuple):
    """What the network reads of one recording. A batch has one more dimension in front.

    `views` and `descriptors` are `(leads, beats, ...)`, and begin with those of `describe_shapes`.
    `present`, `(leads, beats)`, is false where a lead has a gap, and in all leads for padding.
    """

    views: Tensor
    descriptors: Tensor
    present: Tensor
    timing: Tensor


def describe_beats(
    cut: CutBeats,
    spikes: Tensor | None,
    intervals: Tensor,
    interval_network: IntervalNetwork,
    present: Tensor | None = None,
    counts: Tensor | None = None,
) -> BeatSequence:
    """A batch for the network, from `(series, leads, beats, ...)` beats and the `(series, beats)`
    seconds before them. Beyond the `counts` of a series, its intervals are NaN.

    Without `spikes`, the beats were not cut from whole leads, and only their windows are read.
    """
    windows = cut.windows
    if present is None:
        present = torch.ones_like(windows[..., 0], dtype=torch.bool)
    interval_logits = interval_network(intervals, counts)
    if counts is None:
        counts = torch.full((len(windows),), windows.shape[2], device=windows.device)
    timing = describe_timing(intervals, interval_logits, counts)
    if spikes is None:
        views, descriptors = describe_shapes(windows, None, timing, present, counts)
        views = pad(views, (0, 0, 0, N_DIASTOLE_VIEWS))
        descriptors = pad(descriptors, (0, N_DESCRIPTORS - N_SHAPE_DESCRIPTORS))
    else:
        until = pad(intervals[:, 1:].nan_to_num(), (0, 1))[:, None].expand_as(spikes)
        diastoles = Diastoles(cut.diastoles, until)
        views, descriptors = describe_shapes(windows, diastoles, timing, present, counts)
        pacing = torch.stack([_steadiness(intervals, cut.delays), spikes], dim=3)
        descriptors = torch.cat([descriptors, pacing], dim=3)
    present = present | ~present.any(dim=1, keepdim=True)
    is_beat = is_filled(counts, windows.shape[2])[:, None]
    return BeatSequence(views, descriptors, present & is_beat, timing.values)


def _steadiness(intervals: Tensor, delays: Tensor) -> Tensor:
    """How nearly each interval equals the one before, timed finely. A pacemaker's do so exactly."""
    steps = pad(intervals.diff(), (1, 0), value=torch.nan)[:, None]
    finely = steps.nan_to_num() + pad(delays, (2, 0)).diff(n=2)
    return _MOST_STEADY * (1 + 3 * (finely / _STEADY_S).square()).rsqrt() * steps.isfinite()
