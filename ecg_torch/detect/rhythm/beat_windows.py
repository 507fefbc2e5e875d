"""Cut a lead's beats at one rate, each centred on its QRS to a fraction of a sample."""

import torch
from torch import Tensor

from ecg_torch.detect.qrs.front_end import split_bands, working_ratio
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.windows import centres_of_energy, extract_windows

RATE = 120.0
BEFORE, WINDOW = 48, 96  # samples
QRS, QRST, P_WAVE = slice(36, 62), slice(38, 84), slice(14, 40)
_HIGHEST_HZ = 38.0  # so that every recorder looks alike, and no mains is left
_BASELINE_SAMPLES = (85, 61)
_CENTRING_WIDTH, _CENTRING_STEPS, _FARTHEST = 10.0, 2, 7.0


def cut_windows(lead: Tensor, fs: float, samples: Tensor) -> Tensor:
    """`(beats, WINDOW)` samples of a lead without gaps, in its own unit."""
    [wave] = split_bands(
        lead - lead[:: max(1, len(lead) // 99)].median(), fs, RATE, (0, _HIGHEST_HZ)
    )
    first, second = _BASELINE_SAMPLES
    wave = wave - moving_average(moving_average(wave, first), second)
    wave = wave / wave.abs().mean().clamp(min=torch.finfo(wave.dtype).tiny ** 0.75)
    near = (samples.double() * float(working_ratio(fs, RATE))).round().long()
    shift = centres_of_energy(wave, near, _CENTRING_WIDTH, _CENTRING_STEPS)
    shift = shift.clamp(-_FARTHEST, _FARTHEST)
    whole = shift.floor()
    rows = extract_windows(wave, near + whole.long(), BEFORE + 1, WINDOW - BEFORE + 2)
    weights = _cubic_weights((shift - whole)[:, None])
    windows = rows[:, :WINDOW] * weights[0]
    for tap in (1, 2, 3):
        windows.addcmul_(rows[:, tap : tap + WINDOW], weights[tap])
    return windows


def _cubic_weights(t: Tensor) -> list[Tensor]:
    """Lagrange's, for the samples at -1, 0, 1 and 2."""
    return [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
