"""How a beat differs from its record's typical beat."""

import torch
from torch import Tensor

from ecg_torch.features.beats import QRS_SPAN, Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import centred, correlation, rms

P_SPAN = (-0.26, -0.07)
T_SPAN = (0.09, 0.4)


class TemplateFeatures(Extractor):
    """For the P, QRS and T stretches: correlation with the typical beat, distance from it, and
    the ratios of size and of steepness. These carry over to new patients and leads."""

    def names(self, width: int) -> list[str]:
        measures = ("unlikeness", "distance", "size", "steepness")
        return [f"{wave} {measure}" for wave in ("P", "QRS", "T") for measure in measures]

    def forward(self, beats: Beats) -> Tensor:
        features = []
        for span in (P_SPAN, QRS_SPAN, T_SPAN):
            beat, typical = (
                centred(x[:, beats.span(*span)]) for x in (beats.waveforms, beats.typical)
            )
            features += [
                (1.01 - correlation(beat, typical)).log(),
                (rms(beat - typical) + 0.005).log(),
                (rms(beat) / rms(typical)).log(),
                (rms(beat.diff(dim=1)) / rms(typical.diff(dim=1))).log(),
            ]
        return torch.stack(features, dim=1)
