"""A small trainable extractor."""

import torch
from torch import Tensor, nn

from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor


class CNNFeatures(Extractor):
    """Three strided convolutions over the beat and its difference from the typical beat.

    Args:
        channels: The width of the convolutions.
        features: The number of outputs.
    """

    def __init__(self, *, channels: int = 16, features: int = 16) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(2, channels, 12, stride=4, padding=4),
            nn.ReLU(),
            nn.Conv1d(channels, channels, 5, stride=2, padding=2),
            nn.ReLU(),
            nn.Conv1d(channels, channels, 5, stride=2, padding=2),
            nn.ReLU(),
            nn.AdaptiveAvgPool1d(6),
            nn.Flatten(),
            nn.Linear(6 * channels, features),
            nn.Tanh(),
        )

    def forward(self, beats: Beats) -> Tensor:
        pair = torch.stack([beats.waveforms, beats.waveforms - beats.typical], dim=1)
        # Compressed, so that the P wave counts beside a QRS ten times its size.
        return self.layers((10 * pair).asinh())
