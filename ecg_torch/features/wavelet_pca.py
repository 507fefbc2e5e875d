"""Principal components of a beat's coarsest wavelet approximation and detail."""

import torch
from torch import Tensor

from ecg_torch.dsp.dwt import DWT
from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.learn.pca import PCA


class WaveletPCAFeatures(Extractor):
    """Principal components of the coarsest approximation and detail, each reconstructed alone.

    Args:
        wavelet: A PyWavelets name.
        level: Of the two bands.
        components: How many are kept of each.

    References:
        Rostami and Rajabi: method 2 of the manual's credits.
    """

    def __init__(self, wavelet: str = "dmey", *, level: int = 4, components: int = 6) -> None:
        super().__init__()
        self.transform = DWT(wavelet, level=level)
        self.approximation = PCA(components)
        self.detail = PCA(components)

    def fit(self, beats: Beats, labels: Tensor) -> None:
        """Find the principal axes.

        Args:
            beats: The training beats.
            labels: Unused.
        """
        approximation, detail = self._reconstruct(beats.waveforms)
        self.approximation.fit(approximation)
        self.detail.fit(detail)

    def names(self, width: int) -> list[str]:
        components = range(1, width // 2 + 1)
        return [
            f"{band} PC{number}" for band in ("approximation", "detail") for number in components
        ]

    def forward(self, beats: Beats) -> Tensor:
        approximation, detail = self._reconstruct(beats.waveforms)
        return torch.cat([self.approximation(approximation), self.detail(detail)], dim=1)

    def _reconstruct(self, waveforms: Tensor) -> list[Tensor]:
        length = waveforms.shape[1]
        bands = self.transform(torch.eye(length, dtype=waveforms.dtype, device=waveforms.device))
        each_alone = ([band * (i == kept) for i, band in enumerate(bands)] for kept in (0, 1))
        projections = [self.transform.inverse(alone, length=length) for alone in each_alone]
        return [waveforms @ projection for projection in projections]
