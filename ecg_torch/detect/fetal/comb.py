"""The compressed-sensing paper's beat detector, for the mother and for the fetus."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.compiling import kernel
from ecg_torch.detect.fetal.templates import centre_beats
from ecg_torch.dsp.iir import butterworth
from ecg_torch.dsp.moving import moving_average

_BAND_HZ = (6.3, 16.0)
_ARTEFACT_WINDOW_S = 8.0


class Heart(NamedTuple):
    """Seconds: the derivative's `comb` and `average`, windows `with_beat` that always hold a beat
    and `without_beat` that mostly hold none, and the `refractory` and `usual` intervals."""

    comb: float
    average: float
    with_beat: float
    without_beat: float
    refractory: float
    usual: float


MOTHER = Heart(0.016, 0.009, with_beat=1.6, without_beat=0.2, refractory=0.35, usual=0.75)
FETUS = Heart(0.008, 0.005, with_beat=0.45, without_beat=0.1, refractory=0.27, usual=0.43)


def detect_in_best_component(components: Tensor, fs: float, heart: Heart) -> tuple[Tensor, int]:
    """Choose the component whose derivative is most like this heart's, and return its beats."""
    lag = max(1, round(heart.comb * fs))
    padded = pad(components[None], (lag // 2, lag - lag // 2), "replicate")[0]
    slopes = moving_average(padded[:, lag:] - padded[:, :-lag], round(heart.average * fs)).abs()
    beat = _trimmed_peak(slopes, round(heart.with_beat * fs), 0.9)
    background = _trimmed_peak(slopes, round(heart.without_beat * fs), 0.5)
    artefact = _trimmed_peak(slopes, round(_ARTEFACT_WINDOW_S * fs), 0.9)
    best = int((beat / (background + 0.1 * artefact)).nan_to_num(0).argmax())
    pulses = butterworth(slopes[best].detach(), fs, low=_BAND_HZ[0], high=_BAND_HZ[1], order=1)
    level = float(_trimmed_peak(pulses[None], round(heart.with_beat * fs), 0.9))
    found = _threshold(
        pulses.double().cpu().numpy(), level, round(heart.refractory * fs), heart.usual * fs
    )
    beats = torch.from_numpy(found).to(components.device)
    if len(beats):
        beats = centre_beats(components[best : best + 1], beats, round(2 * heart.comb * fs))
    return beats, best


def _trimmed_peak(x: Tensor, width: int, keep: float) -> Tensor:
    """The mean of the lowest `keep` of the windows' maxima."""
    width = min(width, x.shape[1])
    peaks = x.unfold(1, width, width).amax(dim=2).sort(dim=1).values
    return peaks[:, : max(1, int(keep * peaks.shape[1]))].mean(dim=1)


@kernel()
def _threshold(pulses: np.ndarray, level: float, refractory: int, interval: float) -> np.ndarray:
    """The threshold follows the beats' height, and falls as the next beat comes due."""
    beats = np.empty(len(pulses) // refractory + 1, np.int64)
    count, last, sample, usual = 0, -int(interval), 0, interval
    while sample < len(pulses):
        waited = (sample - last) / interval
        if pulses[sample] <= level * min(1.2, max(0.2, 0.35 + 2.5 * (0.95 - waited))):
            sample += 1
            continue
        peak = sample + int(np.argmax(pulses[sample : sample + refractory // 2]))
        level += 0.1 * (min(pulses[peak], 1.5 * level) - level)
        if count:
            interval += 0.1 * (min(max(peak - last, 0.7 * interval), 1.3 * interval) - interval)
            interval = min(interval, 1.6 * usual)
        beats[count], last, sample = peak, peak, peak + refractory
        count += 1
    return beats[:count]
