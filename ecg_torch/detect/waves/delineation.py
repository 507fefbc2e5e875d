"""Onset, peak and offset of the P wave, the QRS complex and the T wave of a batch of beats."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ecg_torch.detect.qrs.conditioning import bridge, find_missing
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.errors import EcgTorchError
from ecg_torch.recording import check_rate

WAVE_POINTS = tuple(
    f"{wave}_{point}" for wave in ("p", "qrs", "t") for point in ("onset", "peak", "offset")
)
_BEFORE_S, _AFTER_S = 0.44, 0.68
_BATCH = 2048
_STEP_S = 0.004
_QRS_REACH_S = 0.16
_QRS_BLUR_S = 0.007
_QRS_CURVATURE_S = 0.008
_QUIET_S = 0.016
_ONSET_SHARE, _OFFSET_SHARE = 0.05, 0.08
_NOISE_MARGIN = 3.2
_P_SCALE_S, _T_SCALE_S = 0.026, 0.03
_P_REACH_S, _T_REACH_S = 0.085, 0.125
_P_LOWEST_SHARE, _T_LOWEST_SHARE = 0.009, 0.003
_WAVE_BLUR_S = 0.008


def delineate(signal: Tensor, fs: float, beats: Tensor) -> Tensor:
    """Mark the waves by rules. `WaveDelineator` is more accurate, and knows an absent P wave.

    Args:
        signal: One `(time,)` lead in any unit, with NaN in gaps.
        fs: Its rate in hertz.
        beats: The `(beats,)` ascending samples of the R peaks.

    Returns:
        `(beats, 9)` samples: onset, peak and offset of P, QRS and T, or -1 for an absent wave.
    """
    fs = check_rate(fs)
    if signal.ndim != 1:
        raise EcgTorchError(f"Delineation takes one (time,) lead, not {tuple(signal.shape)}.")
    if not len(beats):
        return beats.new_empty(0, len(WAVE_POINTS))
    lead = signal if signal.is_floating_point() else signal.float()
    lead = bridge(lead, find_missing(lead, fs), fs)
    before = round(_BEFORE_S * fs)
    unknown = lead.new_full((1,), math.nan)
    rr = torch.cat([unknown, beats.diff().to(lead) / fs, unknown])
    windows = extract_windows(lead, beats, before, round(_AFTER_S * fs))
    seconds = delineate_windows(windows, fs, before, rr[:-1], rr[1:])
    samples = beats[:, None] + (seconds * fs).nan_to_num().round().long()
    return samples.where(seconds.isfinite() & (samples >= 0) & (samples < len(lead)), -1)


@torch.no_grad()
def delineate_windows(
    waveforms: Tensor, fs: float, r_index: int, rr_before: Tensor, rr_after: Tensor
) -> Tensor:
    """Return `(beats, 9)` seconds from R to the `WAVE_POINTS`, NaN for an absent wave.

    `waveforms` is `(beats, time)` with R at `r_index`; it should reach 0.35 s before R and 0.55 s
    after. The RR intervals are in seconds, NaN if unknown. No gradient flows through the result.
    """
    if waveforms.shape[0] == 0:
        return waveforms.new_empty(0, len(WAVE_POINTS))
    columns = (waveforms, rr_before.to(waveforms), rr_after.to(waveforms))
    if torch.compiler.is_exporting():  # splitting would fix the number of beats
        return _delineate(waveforms, fs, r_index, *columns[1:])
    batches = zip(*(column.split(_BATCH) for column in columns), strict=True)
    return torch.cat([_delineate(x, fs, r_index, before, after) for x, before, after in batches])


def _delineate(x: Tensor, fs: float, r_index: int, rr_before: Tensor, rr_after: Tensor) -> Tensor:
    x = x - x[:, r_index, None]
    time = (torch.arange(x.shape[1], device=x.device).to(x) - r_index) / fs
    rr_before, rr_after = (
        rr.nan_to_num(1.0).clamp(0.25, 2)[:, None] for rr in (rr_before, rr_after)
    )
    onset, offset = _qrs_bounds(x, fs, r_index)
    inside = (time >= onset) & (time <= offset)
    masked = x * inside
    height = masked.amax(1, keepdim=True) - masked.amin(1, keepdim=True)
    # Holding the level across the complex keeps it from leaking into the slow waves' filters.
    first, last = ((bound * fs).round().long() + r_index for bound in (onset, offset))
    early = x.where(time < onset, x.gather(1, first.clamp(0, x.shape[1] - 1)))
    late = x.where(time > offset, x.gather(1, last.clamp(0, x.shape[1] - 1)))
    p_span = (torch.maximum(onset - 0.3, -0.45 * rr_before), onset)
    t_span = (offset + 0.02, torch.minimum(0.62 * rr_after.sqrt(), rr_after - 0.16))
    p = _slow_wave(early, fs, r_index, (-_BEFORE_S, 0.0), p_span, _P_SCALE_S, _P_REACH_S)
    t = _slow_wave(late, fs, r_index, (0.0, _AFTER_S), t_span, _T_SCALE_S, _T_REACH_S)
    p_points = p[0].where(p[1] > _P_LOWEST_SHARE * height, math.nan)
    t_points = t[0].where(t[1] > _T_LOWEST_SHARE * height, math.nan)
    return torch.cat([p_points, onset, torch.zeros_like(onset), offset, t_points], dim=1)


def _qrs_bounds(x: Tensor, fs: float, r_index: int) -> tuple[Tensor, Tensor]:
    """Walk out from R to where slope and curvature first stay low for a while."""
    span = (-_QRS_REACH_S, _QRS_REACH_S)
    time, slope = _blur(x, fs, r_index, span, _QRS_BLUR_S, 1)
    bend = _blur(x, fs, r_index, span, _QRS_BLUR_S, 2)[1]
    activity = torch.hypot(slope, _QRS_CURVATURE_S * bend)
    peak = (activity * (time.abs() < 0.06)).amax(1, keepdim=True)
    quiet = moving_max(activity, round(_QUIET_S / _STEP_S) | 1)
    bounds = []
    for side, share in ((-1, _ONSET_SHARE), (1, _OFFSET_SHARE)):
        distance = side * time
        outer = quiet.where(distance > 0.02, math.inf)
        floor = _NOISE_MARGIN * outer.amin(1, keepdim=True)
        calm = outer <= torch.maximum(share * peak, floor.minimum(0.15 * peak + floor / 2))
        nearest = distance.where(calm, _QRS_REACH_S).amin(1, keepdim=True)
        bounds.append(side * (nearest - _QUIET_S / 2 - _STEP_S))
    return bounds[0], bounds[1]


def _slow_wave(
    x: Tensor,
    fs: float,
    r_index: int,
    span: tuple[float, float],
    allowed: tuple[Tensor, Tensor],
    scale: float,
    reach: float,
) -> tuple[Tensor, Tensor]:
    """Return the three points of the most prominent hump in `allowed`, and its height."""
    time, smooth = _blur(x, fs, r_index, span, _WAVE_BLUR_S, 0)
    hump = -_blur(x, fs, r_index, span, scale, 2)[1] * scale**2
    low, high = allowed[0].clamp(min=time[0]), allowed[1].clamp(max=time[-1])
    within = (time >= low + scale) & (time <= high - scale)
    height, centre = (hump.abs() * within).max(1, keepdim=True)
    upright = smooth * hump.gather(1, centre).sign()
    near = within & ((time - time[centre]).abs() <= scale)
    peak = upright.where(near, -math.inf).argmax(1, keepdim=True)
    onset = _foot(upright, time, peak, torch.maximum(time[peak] - 1.2 * reach, low))
    offset = _foot(upright, time, peak, torch.minimum(time[peak] + reach, high))
    # The foot of a neighbouring wave is curved too, but does not fall away on both sides.
    fall = upright.gather(1, peak) - upright.gather(1, torch.cat([onset, offset], dim=1))
    height = height.minimum(2 * fall.amin(1, keepdim=True))
    return time[torch.cat([onset, peak, offset], dim=1)], height


def _foot(upright: Tensor, time: Tensor, peak: Tensor, limit: Tensor) -> Tensor:
    """The knee between a peak and `limit`: the corner of the largest trapezium under the peak."""
    between = (time - time[peak]) * (limit - time) >= 0
    drop = upright.gather(1, peak) - upright
    area = drop * (2 * limit - time - time[peak]).abs()
    return area.where(between, -math.inf).argmax(1, keepdim=True)


def _blur(
    x: Tensor, fs: float, r_index: int, span: tuple[float, float], width: float, order: int
) -> tuple[Tensor, Tensor]:
    """Return a grid of times over `span`, and there a derivative of the Gaussian-blurred beats."""
    time, columns, weights = _blur_matrix(x.shape[1], fs, r_index, span, width, order)
    return torch.from_numpy(time).to(x), x[:, columns] @ torch.from_numpy(weights).to(x)


@lru_cache(maxsize=64)
def _blur_matrix(
    length: int, fs: float, r_index: int, span: tuple[float, float], width: float, order: int
) -> tuple[np.ndarray, slice, np.ndarray]:
    sampled = (np.arange(length) - r_index) / fs
    first, last = max(span[0], sampled[0]), min(span[1], sampled[-1])
    time = np.arange(math.ceil(first / _STEP_S), math.floor(last / _STEP_S) + 1) * _STEP_S
    width = max(width, 0.7 / fs)

    def blur(at: np.ndarray) -> np.ndarray:
        weights = np.exp(-0.5 * ((sampled[:, None] - at) / width) ** 2)
        return weights / weights.sum(axis=0)

    step = width / 4
    before, here, after = blur(time - step), blur(time), blur(time + step)
    weights = (here, (after - before) / (2 * step), (after - 2 * here + before) / step**2)[order]
    weights[np.abs(weights) < 1e-8 * np.abs(weights).max()] = 0  # denormals are slow
    used = np.flatnonzero(weights.any(axis=1))
    columns = slice(used[0], used[-1] + 1)
    return time, columns, weights[columns].copy()
