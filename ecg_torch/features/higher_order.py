"""Higher-order statistics of a beat."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import EPSILON, centred, excess_kurtosis, skewness, standardised

_SEGMENT_SECONDS = 0.18
_FREQUENCY_BINS = 3


def cumulant_slices(x: Tensor, lag: int) -> Tensor:
    """`c2(lag)`, `c3(lag, lag)` and `c4(lag, lag, lag)` of zero-mean rows, as `(n, 3)`."""
    length = x.shape[1]
    early, late = x[:, : length - lag], x[:, lag:]
    product = early * late
    second = product.sum(dim=1) / length
    third = (product * late).sum(dim=1) / length
    fourth = (product * late.square()).sum(dim=1) / length - 3 * second * x.square().mean(dim=1)
    return torch.stack([second, third, fourth], dim=1)


def bicoherence(x: Tensor, segment: int, n_bins: int) -> Tensor:
    """Squared bicoherence over Hann segments, for the bin pairs `1 <= j <= k <= n_bins`."""
    window = torch.hann_window(segment, dtype=x.dtype, device=x.device)
    spectra = torch.fft.rfft(centred(x.unfold(1, segment, max(1, segment // 4))) * window)
    high, low = torch.tril_indices(n_bins, n_bins, device=x.device) + 1
    pair, combined = spectra[..., low] * spectra[..., high], spectra[..., low + high]
    bispectrum = (pair * combined.conj()).mean(dim=1)
    return _power(bispectrum) / (_power(pair).mean(dim=1) * _power(combined).mean(dim=1) + EPSILON)


class HigherOrderFeatures(Extractor):
    """Skewness and kurtosis, cumulant slices, and bicoherence near 6, 11 and 17 Hz.

    Args:
        parts: The consecutive parts of the window that each get a skewness and a kurtosis.
        lags: Of the cumulants, in seconds.
    """

    def __init__(self, *, parts: int = 5, lags: Sequence[float] = (0.0, 0.02, 0.04, 0.08)) -> None:
        super().__init__()
        self.parts = parts
        self.lags = tuple(lags)

    def names(self, width: int) -> list[str]:
        parts, bins = range(1, self.parts + 1), range(1, _FREQUENCY_BINS + 1)
        return [
            *(f"{moment} of part {part}" for moment in ("skewness", "kurtosis") for part in parts),
            *(f"c{order} at {1000 * lag:g} ms" for lag in self.lags for order in (2, 3, 4)),
            *(f"bicoherence {low},{high}" for high in bins for low in range(1, high + 1)),
        ]

    def forward(self, beats: Beats) -> Tensor:
        x = standardised(beats.waveforms)
        size = x.shape[1] // self.parts
        parts = x.unfold(1, size, size)[:, : self.parts]
        slices = [cumulant_slices(x, round(lag * beats.fs)) for lag in self.lags]
        coupling = bicoherence(x, round(_SEGMENT_SECONDS * beats.fs), _FREQUENCY_BINS)
        return torch.cat([skewness(parts), excess_kurtosis(parts), *slices, coupling], dim=1)


def _power(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square()
