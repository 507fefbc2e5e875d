"""Find the four states of each cardiac cycle. Nothing here is trained."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from ecg_torch.detect.pcg.bands import FRAME_RATE, band_range
from ecg_torch.detect.pcg.hsmm import STATE_RATE, decode_states

_SECOND = STATE_RATE + 1  # in steps; odd, to be centred


def segment_by_durations(log_power: Tensor) -> tuple[Tensor, Tensor]:
    """Return `(n + 1,)` boundaries in seconds and `(n,)` states, from `log_band_power`."""
    path = decode_states(state_evidence(avg_pool1d(log_power, FRAME_RATE // STATE_RATE)))
    states, lengths = path.unique_consecutive(return_counts=True)
    steps = torch.cat([lengths.new_zeros(1), lengths.cumsum(0)])
    return steps.to(log_power.dtype) / STATE_RATE, states


def state_evidence(log_power: Tensor) -> Tensor:
    """Log-evidence `(4, steps)` for each state, against diastole.

    A mean of log powers is a homomorphic envelope. Sounds stand out in that of the low bands; S2 is
    the higher in pitch; and a hiss between the sounds is more often systolic than diastolic.
    """
    loudness = standardised(log_power[band_range(30, 130)].mean(0))
    hiss = standardised(log_power[band_range(150, 520)].mean(0))
    pitch = log_power[band_range(95, 320)].mean(0) - log_power[band_range(0, 65)].mean(0)
    pitch = _local_mean(pitch - _local_mean(pitch, _SECOND), 3)
    weight, span = loudness.clamp(min=0), 2 * _SECOND - 1
    usual_pitch = _local_mean(weight * pitch, span) / (_local_mean(weight, span) + 1e-3)
    brightness = 0.15 * (pitch - usual_pitch) * weight.clamp(max=1)
    sound = 1.5 * (loudness - 0.15)
    return torch.stack(
        [sound - brightness, 0.15 * hiss, sound + brightness, torch.zeros_like(hiss)]
    )


def standardised(envelope: Tensor, width: int = _SECOND) -> Tensor:
    """A log envelope with zero mean and about unit variance over every `width` samples."""
    swing = envelope - _local_mean(envelope, width)
    return swing / (_local_mean(swing.square(), width) + 0.05).sqrt()


def _local_mean(x: Tensor, width: int) -> Tensor:
    """Unlike `moving_average` it narrows at the ends, where a held value could be mid-sound."""
    return avg_pool1d(x[None], width, 1, width // 2, count_include_pad=False)[0]
