"""Make raw leads safe to filter: find their gaps, bridge them, and tame mains hum at their edges.

Leads are `(time,)` or `(rows, time)`. Runs are `(n, 2)` first and stop positions (`dsp.ragged`).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.gaps import fill_gaps, true_runs
from ecg_torch.dsp.moving import moving_average, moving_max, moving_median
from ecg_torch.dsp.ragged import join_positions, row_bounds, split_positions, values_at

MAINS_HZ = (50.0, 60.0)
BRIDGED_S = 0.02  # a gap this short hides no beat
_SHORTEST_FLAT_S, _ALWAYS_FLAT_S = 0.4, 2.0  # a constant stretch may be a gap, and surely is one
_FLAT_PROBES = 8  # equal samples, spread over the shortest, before a lead is searched whole
_REPEATS_IN_A_QUIET_LEAD = 0.4  # share of the samples that equal the one before
_OUTLIER, _OUTLIER_SAMPLES, _OUTLIER_CONTEXT_S = 10, 2, 3.0  # ranges; in a row; of that range
_RANGE_PROBES, _RANGE_TAIL = 997, 50  # the usual range leaves out a 50th of these at either end
_HUM_FIT_S, _HUM_SPAN_S = 0.2, 0.6  # over which hum is fitted: at an edge, and throughout


def condition(leads: Tensor, fs: float, speed: float = 1.0) -> tuple[Tensor, Tensor]:
    """The leads without gaps, and those runs, for a heart `speed` times as fast as a human's."""
    missing = find_missing(leads, fs / speed)
    leads = without_outliers(leads, fs / speed)
    if speed > 1:  # mains now falls inside the QRS band
        leads = cancel_hum(leads, missing, fs)
    return bridge(leads, missing, fs, fade_hum=speed == 1), missing


def find_missing(leads: Tensor, fs: float) -> Tensor:
    """The runs that are not finite or are constant."""
    leads = torch.atleast_2d(leads.detach())
    flat = _flat_runs(leads, fs)
    if not len(flat) and leads.sum().isfinite():
        return flat
    return true_runs(~leads.isfinite() | runs_to_mask(flat, leads.shape))


def long_gaps(missing: Tensor, fs: float) -> Tensor:
    """Drop the runs that are too short to hide a beat."""
    return missing[missing[:, 1] - missing[:, 0] > BRIDGED_S * fs]


def runs_to_mask(runs: Tensor, shape: Sequence[int]) -> Tensor:
    if not len(runs):
        return torch.zeros(shape, dtype=torch.bool, device=runs.device)
    steps = torch.zeros(*shape[:-1], shape[-1] + 1, dtype=torch.int32, device=runs.device)
    row, sample = split_positions(runs.flatten())
    signs = steps.new_tensor([1, -1]).repeat(len(runs))
    steps.view(-1).index_add_(0, row * steps.shape[-1] + sample.clamp(0, shape[-1]), signs)
    return steps.cumsum_(-1)[..., :-1] > 0


def inside_runs(positions: Tensor, runs: Tensor) -> Tensor:
    """Whether each position lies in one of the sorted, disjoint runs."""
    return torch.searchsorted(runs.flatten().contiguous(), positions, right=True) % 2 == 1


def bridge(leads: Tensor, missing: Tensor, fs: float, *, fade_hum: bool = True) -> Tensor:
    """Return a copy with straight lines over the `missing` runs."""
    rows, length = torch.atleast_2d(leads), leads.shape[-1]
    present = torch.cat([row_bounds(rows), missing]).flatten().sort().values.view(-1, 2)
    faded = _fade_hum(rows, present, fs) if fade_hum else rows.flatten().clone()
    if not len(missing):
        return faded.view(leads.shape)
    row, bounds = split_positions(missing)
    origin, (start, stop) = row[:, 0] * length, bounds.T
    last = stop.clamp(max=length - 1)
    left = faded[origin + (start - 1).where(start > 0, last)].nan_to_num(0, 0, 0)
    right = faded[origin + last].where(stop < length, left)
    lengths = stop - start
    run = torch.repeat_interleave(lengths)
    step = torch.arange(len(run), device=leads.device) - (lengths.cumsum(0) - lengths)[run]
    share = ((step + 1) / (lengths[run] + 1)).to(leads)
    lines = torch.lerp(left[run], right[run], share)
    return faded.index_put_(((origin + start)[run] + step,), lines).view(leads.shape)


def without_outliers(leads: Tensor, fs: float) -> Tensor:
    """Level lone samples that are ten times the size of all around them, as garbled ones are."""
    rows = torch.atleast_2d(leads)
    probe = rows.detach()[:, :: max(1, rows.shape[1] // _RANGE_PROBES)]
    count = probe.isfinite().sum(dim=1, keepdim=True)
    sides = torch.cat([probe, -probe]).nan_to_num(*[-torch.inf] * 3)
    tails = sides.topk(probe.shape[1] // _RANGE_TAIL + 1).values
    usual = tails.gather(1, count.repeat(2, 1) // _RANGE_TAIL).view(2, -1).sum(dim=0)
    is_tame = rows.amax(dim=1) - rows.amin(dim=1) <= _OUTLIER * usual
    suspects = (~is_tame & (count[:, 0] > 0)).nonzero()[:, 0]
    if not len(suspects):
        return leads
    wild, width = rows[suspects], round(_OUTLIER_CONTEXT_S * fs)
    smooth = moving_median(fill_gaps(wild), 2 * _OUTLIER_SAMPLES + 1)
    span = moving_max(smooth, width) + moving_max(-smooth, width)
    tamed = smooth.where((wild - smooth).abs() > _OUTLIER * span, wild)
    return rows.index_copy(0, suspects, tamed).view(leads.shape)


def cancel_hum(leads: Tensor, missing: Tensor, fs: float) -> Tensor:
    """Subtract the local mains sinusoids. Unlike a notch filter, this does not ring at edges."""
    present = ~runs_to_mask(missing, leads.shape)
    width = round(_HUM_SPAN_S * fs)

    def local_mean(x: Tensor) -> Tensor:
        both = pad(torch.stack([x.where(present, 0), present.to(x)]), (width, width))
        total, count = moving_average(both, width)[..., width:-width]
        return total / count.clamp(min=1 / width)

    time = torch.arange(leads.shape[-1], dtype=torch.float64, device=leads.device) / fs
    detail = leads - local_mean(leads)
    for hertz in MAINS_HZ:
        for wave in (torch.sin, torch.cos):
            carrier = wave(2 * torch.pi * hertz * time).to(leads)
            leads = leads - 2 * carrier * local_mean(detail * carrier)
    return leads


def _flat_runs(leads: Tensor, fs: float) -> Tensor:
    none = torch.empty(0, 2, dtype=torch.long, device=leads.device)
    probe = leads[:, :: max(1, int(_SHORTEST_FLAT_S * fs / _FLAT_PROBES))]
    if probe.shape[1] < _FLAT_PROBES:
        return none
    is_still = (probe[:, 1:] == probe[:, :-1]).unfold(1, _FLAT_PROBES - 1, 1).all(dim=2)
    suspects = is_still.any(dim=1).nonzero()[:, 0]
    if not len(suspects):
        return none
    repeats = leads[suspects].diff() == 0
    runs = true_runs(repeats)
    runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_FLAT_S * fs]
    # A noise-free or coarsely quantised lead is constant between all its beats. That is no gap.
    (row, bounds), reach = split_positions(runs), round(_ALWAYS_FLAT_S * fs)
    wider = (bounds + bounds.new_tensor([-reach, reach])).clamp(0, repeats.shape[1])
    total = values_at(pad(repeats.cumsum(dim=1), (1, 0)), join_positions(row, wider))
    length = bounds.diff()
    nearby = (total.diff() - length) / (wider.diff() - length).clamp(min=1)
    is_gap = (length >= reach) | (nearby < _REPEATS_IN_A_QUIET_LEAD)
    return join_positions(suspects[row], bounds + bounds.new_tensor([0, 1]))[is_gap[:, 0]]


def _fade_hum(leads: Tensor, present: Tensor, fs: float) -> Tensor:
    """The leads end to end, with mains hum faded out towards each end of the `present` runs.

    Hum that stops dead is a step, which no filter removes and which looks like a beat.
    """
    weights = torch.from_numpy(_fading_hum_fit(fs)).to(leads.device)
    row, bounds = split_positions(present[present[:, 1] - present[:, 0] >= 2 * len(weights)])
    start, stop = (row * leads.shape[1] + bounds).T[..., None]
    inward = torch.arange(len(weights), device=leads.device)
    index, samples = torch.cat([start + inward, stop - 1 - inward]), leads.flatten()
    edges = samples[index]
    # In float64, or the rounding would depend on the batch, and a flat stretch would magnify it.
    hum = (edges - edges[:, :1]).double() @ weights
    return samples.index_put((index,), edges - hum.to(edges))


@lru_cache(maxsize=16)
def _fading_hum_fit(fs: float) -> np.ndarray:
    """The matrix from the samples next to an edge to their least-squares hum, tapered."""
    time = np.arange(max(1, round(_HUM_FIT_S * fs))) / fs
    visible = [hertz for hertz in MAINS_HZ if abs(hertz - fs * round(hertz / fs)) > 25]
    waves = [wave(2 * np.pi * hertz * time) for hertz in visible for wave in (np.sin, np.cos)]
    basis = np.stack([np.ones_like(time), time / _HUM_FIT_S, *waves], axis=1)
    hum = basis[:, 2:] @ np.linalg.pinv(basis, 1e-3)[2:]
    return hum.T * np.cos(np.pi / 2 * time / _HUM_FIT_S) ** 2
