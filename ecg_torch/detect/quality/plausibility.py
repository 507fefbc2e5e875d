"""Tell, on short excerpts, whether detected beats are heartbeats, and whether they are all.

Each function takes `(rows, time)` leads without gaps, a rate `fs` that makes them human, and the
positions of their beats, of which each row has some.
"""

import torch
from torch import Tensor

from ecg_torch.detect.qrs.front_end import split_bands, to_working_positions
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.ragged import Padding, split_positions, windows_at
from ecg_torch.dsp.windows import extract_windows

_RATE = 250.0
_SHARP_BAND, _WHOLE_BAND, _MATCH_BAND = (12.0, 35.0), (2.0, 35.0), (8.0, 40.0)
_COMPLEX_S, _MATCH_S, _BEAT_S = 0.15, 0.06, 0.35  # either side of R
_BLUNTEST, _NARROW = 0.015, 0.5  # sharpness; the widest real complexes have about 0.05
_SMALLEST, _DEAD = 0.5, 0.01  # of the median beat; of the largest, where the lead shows nothing
_MOST_MISFIT = 0.15  # of a complex's energy
_LEAST_TWINNED = 0.75  # share of the beats
_ALIGN_S, _EDGE_S = 0.04, 0.006  # within which the steepest rise is sought; and its own width
_ROUNDING, _FAINTEST_WAVES = 1e-3, 0.01  # of the median beat's height
_MEDIAN_ERROR = 1.86  # a median's standard error is this many median deviations over root n
_STANDARD_ERRORS = 1.4


def looks_like_ecg(leads: Tensor, fs: float, beats: Tensor) -> Tensor:
    """False for smooth waves, and for spikes or rectangles that no other wave goes with."""
    padding = Padding.of(beats, len(leads))
    sharp, whole = (_median(each, padding).norm(dim=1) for each in _complexes(leads, fs, beats))
    return (sharp > _BLUNTEST * whole) & ~_is_bare_pulse(leads, fs, beats, padding)


def count_missed(leads: Tensor, fs: float, beats: Tensor) -> Tensor:
    """Count the copies of any beat, in shape and size, that lie between the beats of each row.

    Flutter waves resemble wide complexes and noise resembles faint ones. So only narrow beats of
    fair size count, and only if they and most others are themselves copies of another beat.
    """
    [band], padding = split_bands(leads, fs, _RATE, _MATCH_BAND), Padding.of(beats, len(leads))
    centres, reach = padding.pad(to_working_positions(beats, fs, _RATE)), round(_MATCH_S * _RATE)
    time = torch.arange(band.shape[1], device=band.device)
    templates = windows_at(band, centres, reach, reach + 1)
    windows = extract_windows(band, time, reach, reach + 1)
    # 1 less the squared distance from each beat, relative to that beat's energy
    fit = (2 * templates @ windows.mT).sub_(windows.square().sum(dim=2)[:, None])
    fit /= templates.square().sum(dim=2, keepdim=True)
    centres = split_positions(centres)[1][..., None]
    own = (time >= centres - 3 * reach // 2) & (time <= centres + 3 * reach // 2)
    alike, on_a_beat = fit > 1 - _MOST_MISFIT, own.any(dim=1, keepdim=True)
    is_between = ~on_a_beat & (time > centres[:, :1]) & (time < centres[:, -1:])
    twinned = (alike & on_a_beat & ~own).any(dim=2) & padding.is_filled
    sharp, whole = (each.norm(dim=1) for each in _complexes(leads, fs, beats))
    size = templates.norm(dim=2)
    is_large = size > _SMALLEST * _median(padding.unpad(size), padding)[:, None]
    is_large &= size > _DEAD * size.amax(dim=1, keepdim=True)
    telling = twinned & is_large & padding.pad(sharp > _NARROW * whole)
    best = fit.where(alike & is_between & telling[..., None], 0).amax(dim=1)
    copies = ((best > 0) & (best == moving_max(best, 2 * reach + 1))).sum(dim=1)
    return copies * (twinned.sum(dim=1) >= _LEAST_TWINNED * padding.counts)


def _complexes(leads: Tensor, fs: float, beats: Tensor) -> list[Tensor]:
    """`(beats, time)` in the sharp and the whole band. The ratio of their norms is sharpness."""
    centres, reach = to_working_positions(beats, fs, _RATE), round(_COMPLEX_S * _RATE)
    bands = split_bands(leads, fs, _RATE, _SHARP_BAND, _WHOLE_BAND)
    return [windows_at(band, centres, reach, reach) for band in bands]


def _is_bare_pulse(leads: Tensor, fs: float, beats: Tensor, padding: Padding) -> Tensor:
    """Whether the median beat is level, within its noise, but for its steepest rise and fall.

    A paced beat is not, since its QRS and T stand out of the noise.
    """
    near, reach = round(_ALIGN_S * fs), round(_BEAT_S * fs)
    steps = windows_at(leads, beats, near, near).diff()
    windows = windows_at(leads, beats - near + steps.argmax(dim=1), reach, reach)
    windows = padding.pad(windows - windows.median(dim=1, keepdim=True).values, torch.nan)
    beat = windows.nanmedian(dim=1).values
    height = beat.amax(dim=1) - beat.amin(dim=1)
    time = torch.arange(beat.shape[1], device=leads.device) - 0.5
    rise, fall = beat.diff().argmax(dim=1, keepdim=True), beat.diff().argmin(dim=1, keepdim=True)
    away = torch.minimum((time - rise).abs(), (time - fall).abs()) > max(1.5, _EDGE_S * fs)
    inside = (time > rise) != (time > fall)
    parts = torch.stack([beat.where(away & side, torch.nan) for side in (inside, ~inside)])
    left = (parts - parts.nanmean(dim=2, keepdim=True)).square().nanmean(dim=(0, 2)).sqrt()
    deviations = (windows - beat.where(away, torch.nan)[:, None]).abs().flatten(1)
    error = deviations.nanmedian(dim=1).values * _MEDIAN_ERROR / padding.counts.sqrt()
    return left < (_FAINTEST_WAVES * height).fmin(_STANDARD_ERRORS * error + _ROUNDING * height)


def _median(values: Tensor, padding: Padding) -> Tensor:
    return padding.pad(values, torch.nan).nanmedian(dim=1).values
