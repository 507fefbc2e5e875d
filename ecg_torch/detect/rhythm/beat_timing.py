"""Set the time of each beat beside those of the patient's other beats."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.intervals import (
    AF,
    BEAT_CLASSES,
    DEFAULT_RR_S,
    N_INTERVAL_FEATURES,
    interval_features,
)
from ecg_torch.dsp.moving import moving_average, moving_max, moving_median
from ecg_torch.dsp.ragged import hold_last, is_filled

N_TIMING = N_INTERVAL_FEATURES + 18

# The shipped weights were fitted to features with these numbers, so a change needs a new fit.
BLOCK = 32  # consecutive beats, which are all compared with one sample of the beats around them
_NEAR, _FAR = 48, 48  # beats of that sample: the adjacent ones, and those from further off
_FAR_STEP = 17  # between the far ones; no bigeminy or trigeminy falls in with it
_DECILES = (2, 5, 9)  # of the near intervals: a short, the usual and a long one
_RR_RANGE_S = (0.15, 3.0)
_MEAN_BEATS = 12  # of the running mean against which a beat is early or late
_RATIO_GAIN, _CHANGE_GAIN = 6, 5  # bring changes of 18% and 22% to 1, beyond which asinh flattens
_LOGIT_SCALE = 4  # beyond which a surer verdict of the interval network adds little
_CYCLE_BEATS, _ONSET_BEATS = 7, 3  # of the median that is the cycle length; of a sudden change
_SUDDEN = 0.17  # the logarithm of the least such change, 19%
_BEYOND = 24  # beats on the far side of a change, which tell whether that was AF
_STEP_BEATS = 9  # around a change, among which its steepest step lies
_LEVEL_STEPS = 2**20  # whole numbers to a unit of the cycle length's logarithm
_LIFT = 2**26  # more of those than any cycle lengths differ by
_LONG_AGO, _LONGEST_AGO = 20, 150  # beats since a change: the unit, and the most that are told


class Changes(NamedTuple):
    """`(..., beats, 2)`, of the last sudden change of rate before each beat and of the next.

    `size` is the logarithm of the cycle length over that on the far side, `at` the index of the
    change, and `beyond` that of a beat some way beyond it. `slowest` is the logarithm of the
    longest cycle on the way there, or to the recording's end, over the beat's own.
    """

    size: Tensor
    at: Tensor
    beyond: Tensor
    slowest: Tensor


class Timing(NamedTuple):
    """`values` is `(series, beats, N_TIMING)`. `lateness` is the logarithm of each interval over
    the mean of those around it. `sample`, `(series, blocks, beats)`, has each block's sample."""

    values: Tensor
    lateness: Tensor
    sample: Tensor
    changes: Changes


def describe_timing(intervals: Tensor, logits: Tensor, counts: Tensor) -> Timing:
    """From the `(series, beats)` intervals, the `IntervalNetwork`'s logits, and their `counts`."""
    most = intervals.shape[1]
    usual = intervals.nanmedian(dim=1, keepdim=True).values.nan_to_num(DEFAULT_RR_S)
    rr = hold_last(intervals.where(intervals.isfinite(), usual).clamp(*_RR_RANGE_S), counts)
    lateness = (rr / moving_average(rr, _MEAN_BEATS)).log() * is_filled(counts, most)
    sample = _sample_around(counts, most)
    near = rr.gather(1, sample[..., :_NEAR].flatten(1)).unflatten(1, (-1, _NEAR)).sort().values
    references = near[..., [_NEAR * decile // 10 for decile in _DECILES]]
    references = references.repeat_interleave(BLOCK, dim=1)[:, :most]
    following = torch.cat([rr[:, 1:], rr[:, -1:]], dim=1)
    ratios = torch.cat([rr[..., None] / references, (following / rr)[..., None]], dim=2)
    classes = logits[..., BEAT_CLASSES]
    verdicts = torch.cat([logits[..., AF, None], classes[..., 1:] - classes[..., :1]], dim=2)
    changes = sudden_changes(rr, counts)
    # A steady tachycardia that comes out of fibrillation, or goes into it, is flutter.
    af_share = moving_average(hold_last(logits[..., AF].sigmoid(), counts), _BEYOND)
    was_af = af_share.gather(1, changes.beyond.flatten(1)).view_as(changes.size)
    # An ectopic focus takes over within one beat; the sinus node needs several.
    steepest = moving_max((following / rr).log().abs(), _STEP_BEATS)
    steepest = steepest.gather(1, changes.at.flatten(1)).view_as(changes.size)
    distance = (changes.at - torch.arange(most, device=rr.device)[:, None]).abs().to(rr)
    has_changed = changes.size != 0
    columns = [
        interval_features(intervals, counts),
        compressed(ratios.log()),
        2 * (verdicts / _LOGIT_SCALE).tanh(),
        compressed(lateness)[..., None],
        (_CHANGE_GAIN * changes.size).asinh(),
        2 * was_af * has_changed,
        (_CHANGE_GAIN * steepest).asinh() * has_changed,
        (distance.clamp(max=_LONGEST_AGO) / _LONG_AGO).log1p() * has_changed,
        (_CHANGE_GAIN * changes.slowest).asinh(),  # only the sinus node speeds up gradually
    ]
    return Timing(torch.cat(columns, dim=2), lateness, sample, changes)


def compressed(log_ratio: Tensor) -> Tensor:
    return (_RATIO_GAIN * log_ratio).asinh()


def sudden_changes(rr: Tensor, counts: Tensor | None = None) -> Changes:
    """Those around each beat, however far off they are. What came gradually does not count.

    An ectopic tachycardia starts and stops at once; sinus tachycardia does not.
    """
    index = torch.arange(rr.shape[-1], device=rr.device)
    final = rr.shape[-1] - 1 if counts is None else counts[:, None] - 1
    backwards = (final - index).clamp(min=0)
    level = moving_median(rr, _CYCLE_BEATS).log()
    series = torch.stack([level, level.gather(-1, backwards)])
    before = pad(series, (_ONSET_BEATS, 0), "replicate")[..., :-_ONSET_BEATS]
    step = series - before
    is_sudden = step.abs() > _SUDDEN
    last = index.where(is_sudden, 0).cummax(dim=-1).values
    change = step.gather(-1, last)
    since = (series - before.gather(-1, last)).clamp(change.clamp(max=0), change.clamp(min=0))
    places = []
    for own in (last, (last - _BEYOND // 2).clamp(min=0)):
        after = (final - own[1].gather(-1, backwards)).clamp(min=0)
        places.append(torch.stack([own[0], after], dim=-1))
    # Each change lifts the series over all before it, so that the running maximum starts anew.
    lifted = (series * _LEVEL_STEPS).round().long() + is_sudden.cumsum(dim=-1) * _LIFT
    slowest = (lifted.cummax(dim=-1).values - lifted).to(rr) / _LEVEL_STEPS
    size, slowest = (torch.stack([x[0], x[1].gather(-1, backwards)], -1) for x in (since, slowest))
    return Changes(size, places[0], places[1], slowest)


def _sample_around(counts: Tensor, most: int) -> Tensor:
    """Mirrored at the ends of each series."""
    device, period = counts.device, 2 * counts.clamp(min=1)[:, None, None]
    near, far = (torch.arange(-size // 2, size // 2, device=device) for size in (_NEAR, _FAR))
    middles = torch.arange(0, most, BLOCK, device=device)[:, None] + BLOCK // 2
    index = (middles + torch.cat([near, far * _FAR_STEP + _FAR_STEP // 2])) % period
    return torch.minimum(index, period - 1 - index)
