"""The paper's plain segmentation: pick the envelope's peaks, and name them by their spacing."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.pcg.bands import FRAME_RATE, band_range
from ecg_torch.detect.pcg.hsmm import DIASTOLE, S1, S2, SYSTOLE
from ecg_torch.dsp.envelope import homomorphic_envelope
from ecg_torch.dsp.iir import butterworth
from ecg_torch.dsp.moving import moving_average, moving_max

_HALF_SOUND = 5  # frames
_NEAREST_PEAK = 13  # frames


def segment_by_peaks(x: Tensor, fs: float, log_power: Tensor) -> tuple[Tensor, Tensor]:
    """Return `(n + 1,)` boundaries in seconds and `(n,)` states.

    A peak is S1 if the pause after it is shorter than the one before, since systole is the shorter.
    """
    frames = log_power.shape[-1]
    middles = ((torch.arange(frames, device=x.device) + 0.5) * (fs / FRAME_RATE)).long()
    envelope = homomorphic_envelope(butterworth(x, fs, low=25, high=400), fs)
    wavelet_power = log_power[band_range(30, 130)].mean(0)
    strength = envelope[middles.clamp(max=len(x) - 1)].log() + 0.5 * wavelet_power
    strength = moving_average(strength, 3)
    is_peak = (
        (strength == moving_max(strength, 2 * _NEAREST_PEAK + 1))
        & (strength > moving_average(strength, FRAME_RATE))
        & (strength.diff(prepend=strength[:1]) > 0)
    )
    peaks = is_peak.nonzero()[:, 0]
    peaks = peaks[peaks.diff(prepend=peaks.new_zeros(1) - _NEAREST_PEAK) > _NEAREST_PEAK]
    pauses = peaks.diff()
    is_first = pauses[1:] < pauses[:-1]
    sounds = torch.where(is_first, S1, S2)
    phases = torch.where(is_first & ~is_first.roll(-1), SYSTOLE, DIASTOLE)
    edges = torch.stack([peaks[1:-1] - _HALF_SOUND, peaks[1:-1] + _HALF_SOUND], 1).flatten()
    boundaries = pad(edges + 0.5, (0, 1), value=frames).to(x.dtype) / FRAME_RATE
    return boundaries, torch.stack([sounds, phases], 1).flatten()
