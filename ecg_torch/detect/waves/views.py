"""What the wave network reads: each beat beside the mean of the like beats around it.

That mean has less noise, and in atrial fibrillation it has no P wave where one beat seems to.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.detect.qrs.front_end import split_bands, without_offset
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.ragged import clamp_to_rows, split_positions, windows_at
from ecg_torch.dsp.windows import banded_products

RATE = 200.0
BEFORE, WINDOW = 104, 256  # samples
N_VIEWS = 6
_HIGHEST_HZ = 46.0  # so that every recorder looks alike, and no mains is left
_BASELINE_SAMPLES = (301, 201)
_QRS = slice(BEFORE - 18, BEFORE + 19)
_NEIGHBOURS = 4  # on each side
_LONGEST_RR_S, _USUAL_RR_S, _QT_S = 3.0, 0.85, 0.36  # the last from R, at 60 a minute
_LEVEL_GAIN, _SLOPE_GAIN = 12.0, 50.0  # which bring a P wave to about 1


def working_wave(lead: Tensor, fs: float) -> Tensor:
    """Leads without gaps at about `RATE`, less their baseline."""
    [wave] = split_bands(without_offset(lead), fs, RATE, (0, _HIGHEST_HZ))
    first, second = _BASELINE_SAMPLES
    return wave - moving_average(moving_average(wave, first), second)


def beat_views(wave: Tensor, beats: Tensor, series: Tensor | None = None) -> Tensor:
    """`(beats, N_VIEWS, WINDOW)`: the level and slope of the beat and of that mean, in units of its
    QRS; where beats lie; and the time since R as a share of the QT that the rate suggests.
    Beats are compared only with those of the same `series`, which is by default their row."""
    row, sample = split_positions(clamp_to_rows(beats, wave.shape[-1]))
    series = row if series is None else series
    own = windows_at(wave, beats, BEFORE, WINDOW - BEFORE)
    own = own - own[:, ::4].median(dim=1, keepdim=True).values
    height = own[:, _QRS].amax(dim=1, keepdim=True) - own[:, _QRS].amin(dim=1, keepdim=True)
    own = own / height.clamp(min=torch.finfo(own.dtype).tiny ** 0.5)
    own = own.nan_to_num(0, 0, 0)  # an overflow in one row must not spread to the next
    shapes = normalize(own[:, _QRS] - own[:, _QRS].mean(dim=1, keepdim=True), dim=1)
    weights = (10 * (banded_products(shapes, _NEIGHBOURS) - 1)).exp()
    around = pad(series, (_NEIGHBOURS,) * 2, value=-1).unfold(0, len(beats), 1)
    weights = normalize(weights * (around == series), p=1, dim=0)
    padded, mean = pad(own, (0, 0, _NEIGHBOURS, _NEIGHBOURS)), torch.zeros_like(own)
    for shift, weight in enumerate(weights):
        mean.addcmul_(padded[shift : shift + len(own)], weight[:, None])
    levels = torch.stack([own, mean], dim=1)
    slopes = pad(levels[..., 2:] - levels[..., :-2], (1, 1))
    impulses = torch.zeros_like(torch.atleast_2d(wave)).index_put_((row, sample), wave.new_ones(()))
    places = windows_at(20 * moving_average(impulses, 9), beats, BEFORE, WINDOW - BEFORE)
    rr = pad(beats.diff().to(wave) / RATE, (1, 1), value=torch.nan)
    rr = rr.where((rr < _LONGEST_RR_S) & pad(series.diff() == 0, (1, 1)), torch.nan)
    is_own_row = pad(row, (3, 3), value=-1).unfold(0, 7, 1) == row[:, None]
    nearby = pad(rr, (3, 2), value=torch.nan).unfold(0, 7, 1).where(is_own_row, torch.nan)
    usual = nearby.nanmean(dim=1).nan_to_num(_USUAL_RR_S)
    since = (torch.arange(WINDOW, device=wave.device).to(wave) - BEFORE) / RATE
    phase = 2 * (3 * (since / (_QT_S * usual[:, None] ** 0.4) - 1)).tanh()
    views = [
        (_LEVEL_GAIN * levels).asinh(),
        (_SLOPE_GAIN * slopes).asinh(),
        places[:, None],
        phase[:, None],
    ]
    return torch.cat(views, dim=1)
