"""Tell, on a short excerpt, whether detected beats are heartbeats, and whether they are all.

Each function takes a lead without gaps, a rate `fs` that makes it human, and the beats' samples.
"""

import torch
from torch import Tensor

from ecg_torch.detect.qrs.front_end import split_bands, working_ratio
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.windows import extract_windows

_RATE = 250.0
_SHARP_BAND, _WHOLE_BAND, _MATCH_BAND = (12.0, 35.0), (2.0, 35.0), (8.0, 40.0)
_COMPLEX_S, _MATCH_S, _BEAT_S = 0.15, 0.06, 0.35  # either side of R
_BLUNTEST, _NARROW = 0.015, 0.5  # sharpness; the widest real complexes have about 0.05
_SMALLEST = 0.5  # of the median beat
_MOST_MISFIT = 0.15  # of a complex's energy
_LEAST_TWINNED = 0.75  # share of the beats
_ALIGN_S, _EDGE_S = 0.04, 0.006
_ROUNDING, _FAINTEST_WAVES = 1e-3, 0.01  # of the median beat's height
_MEDIAN_ERROR = 1.86  # a median's standard error is this many median deviations over root n
_STANDARD_ERRORS = 1.4


def looks_like_ecg(lead: Tensor, fs: float, beats: Tensor) -> bool:
    """False for smooth waves, and for spikes or rectangles that no other wave goes with."""
    sharp, whole = _complexes(lead, fs, beats).median(dim=1).values.norm(dim=1)
    return bool(sharp > _BLUNTEST * whole) and not _is_bare_pulse(lead, fs, beats)


def count_missed(lead: Tensor, fs: float, beats: Tensor) -> int:
    """Count the copies of any beat, in shape and size, that lie between the beats.

    Flutter waves resemble wide complexes and noise resembles faint ones. So only narrow beats of
    fair size count, and only if they and most others are themselves copies of another beat.
    """
    [band] = split_bands(lead, fs, _RATE, _MATCH_BAND)
    centres, reach = _at_working_rate(beats, fs), round(_MATCH_S * _RATE)
    time = torch.arange(len(band), device=band.device)
    templates = extract_windows(band, centres, reach, reach + 1)
    windows = extract_windows(band, time, reach, reach + 1)
    # 1 less the squared distance from each beat, relative to that beat's energy
    fit = 2 * templates @ windows.T - windows.square().sum(dim=1)
    fit /= templates.square().sum(dim=1, keepdim=True)
    own = (time - centres[:, None]).abs() <= 1.5 * reach
    alike, on_a_beat = fit > 1 - _MOST_MISFIT, own.any(dim=0)
    copies = alike & ~on_a_beat & (time > centres[0]) & (time < centres[-1])
    twinned = (alike & on_a_beat & ~own).any(dim=1)
    if not copies.any() or twinned.float().mean() < _LEAST_TWINNED:
        return 0
    sharp, whole = _complexes(lead, fs, beats).norm(dim=2)
    size = templates.norm(dim=1)
    telling = twinned & (sharp > _NARROW * whole) & (size > _SMALLEST * size.median())
    best = fit.where(copies & telling[:, None], 0).amax(dim=0)
    return int(((best > 0) & (best == moving_max(best, 2 * reach + 1))).sum())


def _complexes(lead: Tensor, fs: float, beats: Tensor) -> Tensor:
    """`(2, beats, time)` in the sharp and the whole band. The ratio of their norms is sharpness."""
    bands = torch.stack(split_bands(lead, fs, _RATE, _SHARP_BAND, _WHOLE_BAND))
    reach = round(_COMPLEX_S * _RATE)
    return extract_windows(bands, _at_working_rate(beats, fs), reach, reach)


def _is_bare_pulse(lead: Tensor, fs: float, beats: Tensor) -> bool:
    """Whether the median beat is level, within its noise, but for its steepest rise and fall.

    A paced beat is not, since its QRS and T stand out of the noise.
    """
    near, reach = round(_ALIGN_S * fs), round(_BEAT_S * fs)
    steps = extract_windows(lead, beats, near, near).diff(dim=1)
    windows = extract_windows(lead, beats - near + steps.argmax(dim=1), reach, reach)
    windows = windows - windows.median(dim=1, keepdim=True).values
    beat = windows.median(dim=0).values
    height = beat.max() - beat.min()
    time = torch.arange(len(beat), device=lead.device) - 0.5
    rise, fall = beat.diff().argmax(), beat.diff().argmin()
    away = torch.minimum((time - rise).abs(), (time - fall).abs()) > max(1.5, _EDGE_S * fs)
    inside = (time > rise) != (time > fall)
    parts = [beat[away & side] for side in (inside, ~inside)]
    left = torch.cat([part - part.mean() for part in parts]).square().mean().sqrt()
    error = (windows - beat)[:, away].abs().median() * _MEDIAN_ERROR / len(beats) ** 0.5
    return bool(left < min(_FAINTEST_WAVES * height, _STANDARD_ERRORS * error + _ROUNDING * height))


def _at_working_rate(beats: Tensor, fs: float) -> Tensor:
    return (beats.double() * float(working_ratio(fs, _RATE))).round().long()
