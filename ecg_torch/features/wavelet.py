"""Wavelet coefficients of a beat, and statistics of their bands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecg_torch.devices import full_precision
from ecg_torch.dsp.dwt import DWT
from ecg_torch.errors import check_choice
from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import EPSILON, centred, rms, skewness

_STATISTICS = ("energy", "share of energy", "variance", "deviation", "maximum", "skewness", "mean")


class WaveletFeatures(Extractor):
    """The coefficients of some wavelet bands, and their statistics.

    A band has half as many coefficients as the one a level finer, rounded up.

    Args:
        wavelet: A PyWavelets name.
        level: The number of detail bands.
        bands: `d1` to `d<level>` for the details, and `a<level>` for the approximation.
        statistics: Adds each band's log energy, share of energy, log variance, standard deviation,
            maximum, skewness and mean.
        learnable: Makes the filter bank a parameter.
    """

    def __init__(
        self,
        wavelet: str = "db6",
        *,
        level: int = 4,
        bands: Sequence[str] = ("d3", "d4"),
        statistics: bool = True,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        names = [f"a{level}", *(f"d{detail}" for detail in range(level, 0, -1))]
        for band in bands:
            check_choice("wavelet band", band, names)
        self.transform = DWT(wavelet, level=level, mode="periodization", learnable=learnable)
        self.bands = tuple(bands)
        self.positions = [names.index(band) for band in bands]
        self.statistics = statistics

    def names(self, width: int) -> list[str]:
        level = self.transform.level
        count = width - len(_STATISTICS) * len(self.bands) * self.statistics
        for length in range(1, (count + 1) << level):
            sizes = [-(-length // 2 ** int(band[1:])) for band in self.bands]
            if sum(sizes) >= count:
                break
        bands = zip(self.bands, sizes, strict=True)
        names = [f"{band}[{at}]" for band, size in bands for at in range(size)]
        if self.statistics:
            names += [f"{band} {name}" for band in self.bands for name in _STATISTICS]
        return names

    @full_precision()
    def forward(self, beats: Beats) -> Tensor:
        bands = self.transform(beats.waveforms)
        chosen = [bands[position] for position in self.positions]
        if self.statistics:
            total = torch.cat(bands, dim=1).square().sum(dim=1) + EPSILON
            chosen += [_band_statistics(band, total) for band in chosen]
        return torch.cat(chosen, dim=1)


def _band_statistics(band: Tensor, total_energy: Tensor) -> Tensor:
    energy, deviation = band.square().sum(dim=1) + EPSILON, rms(centred(band))
    statistics = [energy.log(), energy / total_energy, 2 * deviation.log(), deviation]
    return torch.stack([*statistics, band.amax(dim=1), skewness(band), band.mean(dim=1)], dim=1)
