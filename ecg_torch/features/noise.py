"""Features that tell nothing, as a yardstick for those that should."""

import torch
from torch import Tensor

from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor

_SCRAMBLE = 1e6  # the least change of a sample turns each sine many times


class NoiseFeatures(Extractor):
    """Numbers that scramble a beat's samples beyond use, and are the same at every call.

    Args:
        features: How many.
    """

    def __init__(self, *, features: int = 40) -> None:
        super().__init__()
        self.features = features

    def forward(self, beats: Beats) -> Tensor:
        seeds = beats.waveforms.detach().double().sum(dim=1, keepdim=True) * _SCRAMBLE
        rates = torch.arange(2, 2 + self.features, device=seeds.device).sqrt()
        return torch.sin(seeds * rates).to(beats.waveforms)
