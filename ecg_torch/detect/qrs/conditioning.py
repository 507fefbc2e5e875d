"""Make a raw lead safe to filter: find its gaps, bridge them, and tame mains hum at their edges."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.gaps import fill_gaps, true_runs
from ecg_torch.dsp.moving import moving_average, moving_max, moving_median

MAINS_HZ = (50.0, 60.0)
BRIDGED_S = 0.02
_ALWAYS_FLAT_S = 2.0
_SHORTEST_FLAT_S = 0.4
_REPEATS_IN_A_QUIET_LEAD = 0.4
_OUTLIER, _OUTLIER_SAMPLES, _OUTLIER_CONTEXT_S = 10, 2, 3.0
_HUM_FIT_S = 0.2
_HUM_SPAN_S = 0.6


def find_missing(lead: Tensor, fs: float) -> Tensor:
    """Return the `(n, 2)` start and stop of each stretch that is not finite or is constant."""
    flat = _flat_runs(lead, fs)
    if lead.sum().isfinite():
        return flat
    return true_runs(~lead.isfinite() | runs_to_mask(flat, len(lead)))


def long_gaps(missing: Tensor, fs: float) -> Tensor:
    """Drop the runs that are too short to hide a beat."""
    return missing[missing[:, 1] - missing[:, 0] > BRIDGED_S * fs]


def runs_to_mask(runs: Tensor, length: int) -> Tensor:
    if not len(runs):
        return torch.zeros(length, dtype=torch.bool, device=runs.device)
    steps = torch.zeros(length + 1, dtype=torch.int32, device=runs.device)
    signs = steps.new_tensor([1, -1]).repeat(len(runs))
    return steps.index_add_(0, runs.flatten().clamp(0, length), signs).cumsum_(0)[:-1] > 0


def inside_runs(samples: Tensor, runs: Tensor) -> Tensor:
    """Whether each sample lies in one of the sorted, disjoint `(n, 2)` runs."""
    return torch.searchsorted(runs.flatten().contiguous(), samples, right=True) % 2 == 1


def bridge(lead: Tensor, missing: Tensor, fs: float, *, fade_hum: bool = True) -> Tensor:
    """Return a copy with straight lines over the `missing` runs."""
    bounds = pad(missing.flatten(), (1, 1))
    bounds[-1] = len(lead)
    faded = _fade_hum(lead, bounds.view(-1, 2), fs) if fade_hum else lead.clone()
    if not len(missing):
        return faded
    start, stop = missing.unbind(dim=1)
    left = faded[(start - 1).where(start > 0, stop).clamp(max=len(lead) - 1)].nan_to_num(0, 0, 0)
    right = faded[stop.clamp(max=len(lead) - 1)].where(stop < len(lead), left)
    lengths = stop - start
    run = torch.repeat_interleave(lengths)
    step = torch.arange(len(run), device=lead.device) - (lengths.cumsum(0) - lengths)[run]
    share = ((step + 1) / (lengths[run] + 1)).to(lead)
    return faded.index_put_((start[run] + step,), torch.lerp(left[run], right[run], share))


def without_outliers(lead: Tensor, fs: float) -> Tensor:
    """Level lone samples that are ten times the size of all around them, as garbled ones are."""
    probe = lead[:: max(1, len(lead) // 997)]
    probe = probe[probe.isfinite()].sort().values
    low, high, tail = *lead.aminmax(), len(probe) // 50
    if not len(probe) or high - low <= _OUTLIER * (probe[-1 - tail] - probe[tail]):
        return lead
    smooth = moving_median(fill_gaps(lead), 2 * _OUTLIER_SAMPLES + 1)
    width = round(_OUTLIER_CONTEXT_S * fs)
    span = moving_max(smooth, width) + moving_max(-smooth, width)
    return smooth.where((lead - smooth).abs() > _OUTLIER * span, lead)


def cancel_hum(lead: Tensor, missing: Tensor, fs: float) -> Tensor:
    """Subtract the local mains sinusoids. Unlike a notch filter, this does not ring at edges."""
    present = ~runs_to_mask(missing, len(lead))
    width = round(_HUM_SPAN_S * fs)

    def local_mean(x: Tensor) -> Tensor:
        both = pad(torch.stack([x.where(present, 0), present.to(x)]), (width, width))
        total, count = moving_average(both, width)[:, width:-width]
        return total / count.clamp(min=1 / width)

    time = torch.arange(len(lead), dtype=torch.float64, device=lead.device) / fs
    detail = lead - local_mean(lead)
    for hertz in MAINS_HZ:
        for wave in (torch.sin, torch.cos):
            carrier = wave(2 * torch.pi * hertz * time).to(lead)
            lead = lead - 2 * carrier * local_mean(detail * carrier)
    return lead


def _flat_runs(lead: Tensor, fs: float) -> Tensor:
    sparse = lead[:: max(1, int(_SHORTEST_FLAT_S * fs / 8))]
    if len(sparse) < 8 or moving_max(sparse.diff().abs().nan_to_num(1.0), 7)[3:-3].min() > 0:
        return torch.empty(0, 2, dtype=torch.long, device=lead.device)
    repeats = lead[1:] == lead[:-1]
    runs = true_runs(repeats)
    start, stop = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_FLAT_S * fs].unbind(1)
    # A noise-free or coarsely quantised lead is constant between all its beats. That is no gap.
    total, reach = pad(repeats.cumsum(0), (1, 0)), round(_ALWAYS_FLAT_S * fs)
    first, last = (start - reach).clamp(min=0), (stop + reach).clamp(max=len(repeats))
    length = stop - start
    nearby = (total[last] - total[first] - length) / (last - first - length).clamp(min=1)
    is_gap = (length >= reach) | (nearby < _REPEATS_IN_A_QUIET_LEAD)
    return torch.stack([start, stop + 1], dim=1)[is_gap]


def _fade_hum(lead: Tensor, present: Tensor, fs: float) -> Tensor:
    """Fade mains hum out towards each end of the `present` runs.

    Hum that stops dead is a step, which no filter removes and which looks like a beat.
    """
    weights = torch.from_numpy(_fading_hum_fit(fs)).to(lead)
    start, stop = present[present[:, 1] - present[:, 0] >= 2 * len(weights)].T[..., None]
    inward = torch.arange(len(weights), device=lead.device)
    index = torch.cat([start + inward, stop - 1 - inward])
    edges = lead[index]
    return lead.index_put((index,), edges - (edges - edges[:, :1]) @ weights)


@lru_cache(maxsize=16)
def _fading_hum_fit(fs: float) -> np.ndarray:
    """The matrix from the samples next to an edge to their least-squares hum, tapered."""
    time = np.arange(max(1, round(_HUM_FIT_S * fs))) / fs
    visible = [hertz for hertz in MAINS_HZ if abs(hertz - fs * round(hertz / fs)) > 25]
    waves = [wave(2 * np.pi * hertz * time) for hertz in visible for wave in (np.sin, np.cos)]
    basis = np.stack([np.ones_like(time), time / _HUM_FIT_S, *waves], axis=1)
    hum = basis[:, 2:] @ np.linalg.pinv(basis, 1e-3)[2:]
    return hum.T * np.cos(np.pi / 2 * time / _HUM_FIT_S) ** 2
