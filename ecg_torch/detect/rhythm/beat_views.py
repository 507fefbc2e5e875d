"""Set each beat beside the patient's own: the typical beat, its neighbours, and its peers.

Peers are beats of the same shape. A ventricular beat has peers that are all early; noise has none.
Beats are handled in blocks, which share one sample of the beats around them.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.detect.rhythm.beat_windows import P_WAVE, QRS, QRST
from ecg_torch.detect.rhythm.intervals import (
    AF,
    BEAT_CLASSES,
    N_INTERVAL_FEATURES,
    interval_features,
)
from ecg_torch.dsp.moving import moving_average, moving_median

N_VIEWS, N_DESCRIPTORS, N_TIMING = 3, 32, N_INTERVAL_FEATURES + 12
_BLOCK, _NEIGHBOURS = 32, 8
_NEAR, _FAR, _FAR_STEP = 48, 48, 17  # beats in the sample, and the step between the far ones
_SUDDEN, _BEYOND = 0.17, 24
_RR_RANGE, _DEFAULT_RR = (0.15, 3.0), 0.8


class Timing(NamedTuple):
    """`values` is `(beats, N_TIMING)`. `lateness` is the logarithm of each interval over the mean
    of those around it, and `sample` the `(blocks, beats)` indices that each block compares with."""

    values: Tensor
    lateness: Tensor
    sample: Tensor


def describe_timing(intervals: Tensor, logits: Tensor) -> Timing:
    """From the `(beats,)` intervals before the beats, and the `IntervalNetwork`'s logits."""
    count, known = len(intervals), intervals.isfinite()
    usual = intervals.nanmedian().nan_to_num(_DEFAULT_RR)
    rr = intervals.where(known, usual).clamp(*_RR_RANGE)
    lateness, sample = (rr / moving_average(rr, 12)).log(), _sample_around(count, rr.device)
    ranks = [_NEAR * share // 10 for share in (2, 5, 9)]
    references = (
        rr[sample[:, :_NEAR]].sort(dim=1).values[:, ranks].repeat_interleave(_BLOCK, dim=0)[:count]
    )
    ratios = torch.cat([rr[:, None] / references, (rr.roll(-1) / rr)[:, None]], dim=1)
    ratios[-1, -1] = 1
    classes = logits[:, BEAT_CLASSES]
    verdicts = torch.cat([logits[:, AF, None], classes[:, 1:] - classes[:, :1]], dim=1)
    columns = [interval_features(intervals[None])[0], (6 * ratios.log()).asinh()]
    columns += [2 * (verdicts / 4).tanh(), (6 * lateness).asinh()[:, None]]
    changes, beyond = sudden_changes(rr)
    # A steady tachycardia that comes out of fibrillation, or goes into it, is flutter.
    was_af = moving_average(logits[:, AF].sigmoid(), _BEYOND)[beyond]
    columns += [(5 * changes).asinh(), 2 * was_af * (changes != 0)]
    return Timing(torch.cat(columns, dim=1), lateness, sample)


def sudden_changes(rr: Tensor) -> tuple[Tensor, Tensor]:
    """`(beats, 2)`: the logarithm of the cycle length over that before the last sudden change, and
    over that after the next, however far off they are. What came gradually does not count.
    Then the indices of a beat some way beyond each change.

    An ectopic tachycardia starts and stops at once; sinus tachycardia does not.
    """
    level, sides, beyond = moving_median(rr, 7).log(), [], []
    for series in (level, level.flip(0)):
        before = pad(series[None], (3, 0), "replicate")[0, :-3]
        step, index = series - before, torch.arange(len(series), device=rr.device)
        last = index.where(step.abs() > _SUDDEN, 0).cummax(dim=0).values
        sides.append(
            (series - before[last]).clamp(step[last].clamp(max=0), step[last].clamp(min=0))
        )
        beyond.append((last - _BEYOND // 2).clamp(min=0))
    indices = torch.stack([beyond[0], len(rr) - 1 - beyond[1].flip(0)], dim=1)
    return torch.stack([sides[0], sides[1].flip(0)], dim=1), indices


def describe_lead(windows: Tensor, timing: Timing, present: Tensor) -> tuple[Tensor, Tensor]:
    """The `(beats, N_VIEWS, WINDOW)` views and `(beats, N_DESCRIPTORS)` descriptors of a lead.

    The views are the beat, its difference from the typical beat, and the mean of the like beats
    beside it. Their unit is the typical QRS, whose main deflection points up. Beats that are not
    `present` in this lead are compared with none.
    """
    count, sample = len(windows), timing.sample
    blocks = torch.arange(len(sample), device=windows.device)[:, None] * _BLOCK
    wider = blocks + torch.arange(-_NEIGHBOURS, _BLOCK + _NEIGHBOURS, device=windows.device)
    around = wider.clamp(0, count - 1)
    own_rows = around[:, _NEIGHBOURS:-_NEIGHBOURS]
    qrs, atrial = _direction(windows[:, QRS]), _direction(_detrended(windows[:, P_WAVE]))
    widths = _widths(windows[:, QRS])
    typical = _typical(windows, qrs, widths[:, 0], timing, present)
    level = typical.median(dim=2, keepdim=True).values
    low, high = (typical[..., QRS] - level).aminmax(dim=2, keepdim=True)
    size = (high - low).clamp(min=1e-4)
    scale = size.where(high >= -low, -size).reciprocal()
    nearby, typical = windows[around] * scale, typical * scale
    own = nearby[:, _NEIGHBOURS:-_NEIGHBOURS]

    distance = (wider[:1, None] - own_rows.new_tensor(range(_BLOCK))[:, None]).abs()
    beside = (distance <= _NEIGHBOURS) & (distance > 0)
    beside = beside & ((wider == around) & present[around])[:, None]
    alike = qrs[own_rows] @ qrs[around].mT
    weights = (8 * (alike - 1)).exp() * beside
    total = weights.sum(dim=2, keepdim=True) + 0.01
    local = (weights @ nearby + 0.01 * own) / total
    shared_p = weights @ atrial[around] / total

    columns = [_contrast(own, typical, local, span) for span in (QRS, QRST, P_WAVE)]
    columns += [widths[own_rows], 3 * (widths[own_rows] - _widths(typical[..., QRS]))]
    adjacent = [alike.diagonal(_NEIGHBOURS + side, 1, 2) for side in (-1, 1)]
    columns += [_unlikeness(torch.stack(adjacent, dim=2)), total.log() / 2]
    columns += [
        3 * (shared_p * other).sum(2, keepdim=True) - 1 for other in (shared_p, atrial[own_rows])
    ]
    columns.append(_peers(qrs, atrial, timing, own_rows, present))
    views = torch.stack([own, own - typical, local], dim=2).flatten(0, 1)[:count].mul_(8)
    views = views.clamp_(-80, 80).mul_(views.abs().add_(1).rsqrt_())
    return views, torch.cat(columns, dim=2).flatten(0, 1)[:count].clamp_(-5, 5)


def _sample_around(count: int, device: torch.device) -> Tensor:
    """Mirrored at the ends. The far beats' step is one that no bigeminy falls in with."""
    near, far = (torch.arange(-size // 2, size // 2, device=device) for size in (_NEAR, _FAR))
    middles = torch.arange(0, count, _BLOCK, device=device)[:, None] + _BLOCK // 2
    index = (middles + torch.cat([near, far * _FAR_STEP + _FAR_STEP // 2])) % (2 * count)
    return torch.minimum(index, 2 * count - 1 - index)


def _typical(
    windows: Tensor, qrs: Tensor, width: Tensor, timing: Timing, present: Tensor
) -> Tensor:
    """`(blocks, 1, WINDOW)`: the commonest shape, where narrow beats on time count for most."""
    sample = timing.sample
    narrowness = (-3 * (width[sample] - width[sample].mean(dim=1, keepdim=True))).clamp(-2, 1).exp()
    prior = (((timing.lateness + 0.08) * 25).sigmoid() * present + 1e-3)[sample] * narrowness
    shapes, waves = qrs[sample], windows[sample]
    kinship = (12 * (shapes @ shapes.mT - 1)).exp_() * prior[:, None]
    medoid = (kinship.sum(dim=2) * prior.sqrt()).argmax(dim=1)
    weights = kinship[torch.arange(len(sample), device=qrs.device), medoid][:, None]
    weights = weights / (waves.square().mean(dim=2)[:, None] + 1e-12).sqrt()
    mean = normalize(weights, p=1, dim=2, eps=1e-30) @ waves
    error = (waves - mean).square_().mean(dim=2)[:, None]
    weights = weights / (error + 0.02 * mean.square().mean(dim=2, keepdim=True) + 1e-12)
    return normalize(weights, p=1, dim=2, eps=1e-30) @ waves


def _contrast(own: Tensor, typical: Tensor, local: Tensor, span: slice) -> Tensor:
    """In one span: unlikeness to, and distance from, the typical and the local beat, and size."""
    level = _detrended if span is P_WAVE else _centred
    own, typical, local = (level(x[..., span]) for x in (own, typical, local))
    size, columns = own.norm(dim=2) + 1e-3, []
    for other in (typical, local):
        cosine = (own * other).sum(dim=2) / (size * (other.norm(dim=2) + 1e-3))
        columns += [_unlikeness(cosine), ((own - other).norm(dim=2) + 0.01).log() + 1]
    return torch.stack([*columns, 2 * (size / (typical.norm(dim=2) + 1e-3)).log()], dim=2)


def _peers(qrs: Tensor, atrial: Tensor, timing: Timing, rows: Tensor, present: Tensor) -> Tensor:
    """The share and the timing of the beats with the same QRS, and with the same P wave too."""
    sample = timing.sample
    others = (sample[:, None] != rows[..., None]) & present[sample][:, None]
    same_qrs = (25 * (qrs[rows] @ qrs[sample].mT - 1)).exp_() * others
    same_p = same_qrs * (6 * (atrial[rows] @ atrial[sample].mT - 1)).exp_()
    late = (6 * timing.lateness).asinh()
    values = torch.stack([torch.ones_like(late), late, pad(late[1:], (0, 1))], dim=1)
    columns = []
    for weights in (same_qrs, same_p):
        sums = weights @ values[sample] + 0.05 * values[rows]
        columns += [sums[..., :1].log() / 2 - 0.5, sums[..., 1:] / sums[..., :1]]
    return torch.cat(columns, dim=2)


def _widths(qrs: Tensor) -> Tensor:
    """Logarithms of three measures of duration: inverse frequency, spread and slope area."""
    slope = qrs.diff(dim=-1)
    energy, time = slope.norm(dim=-1) + 1e-9, _ramp(slope)
    share = (slope / energy[..., None]).square()
    spread = (share @ time.square() - (share @ time).square()).clamp(min=1e-3)
    measures = [
        _centred(qrs).norm(dim=-1) / energy,
        4 * spread.sqrt(),
        slope.abs().sum(-1) / energy / 3,
    ]
    return torch.stack(measures, dim=-1).clamp(0.1, 10).log()


def _unlikeness(cosine: Tensor) -> Tensor:
    return (1.004 - cosine).log() / 2 + 1


def _direction(x: Tensor) -> Tensor:
    return normalize(_centred(x), dim=-1, eps=1e-9)


def _centred(x: Tensor) -> Tensor:
    return x - x.mean(dim=-1, keepdim=True)


def _detrended(x: Tensor) -> Tensor:
    ramp = normalize(_ramp(x), dim=0)
    return _centred(x) - (x @ ramp)[..., None] * ramp


def _ramp(like: Tensor) -> Tensor:
    return torch.linspace(-1, 1, like.shape[-1], device=like.device, dtype=like.dtype)
