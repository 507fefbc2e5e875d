"""The heights of each lead's waves, as a cardiologist reads them."""

import torch
from torch import Tensor

from ecg_torch.features.recordings.batch import RecordingExtractor, Recordings

# Seconds from R of the nine points, for a wave that was not found.
USUAL_WAVES = (-0.21, -0.15, -0.10, -0.045, 0.0, 0.05, 0.15, 0.26, 0.35)
_AFTER_J_S = (0.0, 0.02, 0.04, 0.08)
_PARTS_OF_QRS = 4


class AmplitudeFeatures(RecordingExtractor):
    """For each lead's median beat, in mV: the highest and lowest point of P, QRS and T, the height
    of the QRS, its mean in each quarter, the ST level at J and 20, 40 and 80 ms later, and the
    means of QRS and T."""

    def forward(self, recordings: Recordings) -> Tensor:
        beats, waves = recordings.median_beats, recordings.waves
        points = waves.where(waves.isfinite(), waves.new_tensor(USUAL_WAVES))
        p_on, _, p_off, q_on, _, j, _, _, t_off = points[:, None, None].unbind(3)
        time = (torch.arange(beats.shape[2], device=beats.device) - recordings.r_index).to(beats)
        time, half = time / recordings.fs, 0.6 / recordings.fs

        def within(start: Tensor, stop: Tensor) -> Tensor:
            return (time >= start - half) & (time <= stop.maximum(start) + half)

        def mean(mask: Tensor) -> Tensor:
            return (beats * mask).sum(dim=2) / mask.sum(dim=2).clamp(min=1)

        p, qrs, t = within(p_on, p_off), within(q_on, j), within(j + _AFTER_J_S[-1], t_off)
        highest = [beats.where(wave, -torch.inf).amax(dim=2) for wave in (p, qrs, t)]
        lowest = [beats.where(wave, torch.inf).amin(dim=2) for wave in (p, qrs, t)]
        step = (j - q_on) / _PARTS_OF_QRS
        parts = [within(q_on + at * step, q_on + (at + 1) * step) for at in range(_PARTS_OF_QRS)]
        levels = [within(j + after, j + after) for after in _AFTER_J_S]
        means = map(mean, (*parts, *levels, qrs, t))
        values = torch.stack([*highest, *lowest, highest[1] - lowest[1], *means], dim=2)
        return values.where(values.isfinite(), torch.nan)
