"""Denoising stages. Each maps `(x, fs)` to a signal of the same shape."""

import math
from collections.abc import Sequence
from typing import Literal

from torch import Tensor, nn

from ecg_torch.dsp.dwt import filter_bank, keep_details, wavedec, waverec
from ecg_torch.dsp.iir import check_cutoff
from ecg_torch.dsp.shapes import as_rows
from ecg_torch.dsp.stage import FilterStage
from ecg_torch.dsp.state import register_coefficients
from ecg_torch.errors import check_choice

_MAD_OF_UNIT_NORMAL = 0.6745


def wavelet_bandpass(
    x: Tensor, fs: float, *, wavelet: str | Tensor = "db6", low: float = 0.7, high: float = 45.0
) -> Tensor:
    """Drop the wavelet bands outside a range, to the nearest octave.

    At 360 Hz the defaults drop the level-8 approximation and details 1 and 2.

    Args:
        x: `(..., time)` samples.
        fs: Their rate in hertz.
        wavelet: A PyWavelets name, or a `(4, taps)` filter bank.
        low: The lower edge in hertz.
        high: The upper edge in hertz.

    Returns:
        Samples of the same shape and unit.
    """
    check_cutoff(low, fs)
    level = max(1, round(math.log2(fs / 2 / low)))
    n_fine = min(max(0, round(math.log2(fs / 2 / high))), level - 1)
    return keep_details(as_rows(x), wavelet, n_fine + 1, level).reshape(x.shape)


def wavelet_shrink(
    x: Tensor,
    *,
    wavelet: str | Tensor = "sym9",
    level: int = 5,
    rule: Literal["minimax", "universal"] = "minimax",
) -> Tensor:
    """Soft-threshold the details, with the noise level taken from the finest one's median.

    Args:
        x: `(..., time)` samples.
        wavelet: A PyWavelets name, or a `(4, taps)` filter bank.
        level: The number of detail bands.
        rule: How the threshold follows from the noise and the length.

    Returns:
        Samples of the same shape and unit.

    References:
        Donoho and Johnstone (1994), Ideal spatial adaptation by wavelet shrinkage.
    """
    check_choice("threshold rule", rule, ("minimax", "universal"))
    length = x.shape[-1]
    approximation, *details = wavedec(x, wavelet, level=level)
    noise = details[-1].abs().median(dim=-1, keepdim=True).values / _MAD_OF_UNIT_NORMAL
    if rule == "universal":
        threshold = noise * math.sqrt(2 * math.log(length))
    else:
        threshold = noise * (0.3936 + 0.1829 * math.log2(length) if length > 32 else 0.0)
    shrunk = [detail - detail.clamp(-threshold, threshold) for detail in details]
    return waverec([approximation, *shrunk], wavelet, length=length)


class WaveletBandpass(FilterStage):
    """`wavelet_bandpass` as a stage.

    Args:
        wavelet: A PyWavelets name.
        low: The lower edge in hertz.
        high: The upper edge in hertz.
        learnable: Makes the filter bank a parameter.
    """

    bank: Tensor

    def __init__(
        self, wavelet: str = "db6", *, low: float = 0.7, high: float = 45.0, learnable: bool = False
    ) -> None:
        super().__init__()
        register_coefficients(self, "bank", filter_bank(wavelet), learnable)
        self.low = low
        self.high = high

    def forward(self, x: Tensor, fs: float) -> Tensor:
        return wavelet_bandpass(x, fs, wavelet=self.bank, low=self.low, high=self.high)


class WaveletShrinkage(FilterStage):
    """`wavelet_shrink` as a stage.

    Args:
        wavelet: A PyWavelets name.
        level: The number of detail bands.
        rule: How the threshold follows from the noise and the length.
        learnable: Makes the filter bank a parameter.
    """

    bank: Tensor

    def __init__(
        self,
        wavelet: str = "sym9",
        *,
        level: int = 5,
        rule: Literal["minimax", "universal"] = "minimax",
        learnable: bool = False,
    ) -> None:
        super().__init__()
        register_coefficients(self, "bank", filter_bank(wavelet), learnable)
        self.level = level
        self.rule = rule

    def forward(self, x: Tensor, fs: float) -> Tensor:
        return wavelet_shrink(x, wavelet=self.bank, level=self.level, rule=self.rule)


class FilterChain(FilterStage):
    """Filters, one after another.

    Args:
        stages: Modules that are called as `stage(x, fs)`.
    """

    def __init__(self, stages: Sequence[nn.Module]) -> None:
        super().__init__()
        self.stages = nn.ModuleList(stages)

    def forward(self, x: Tensor, fs: float) -> Tensor:
        for stage in self.stages:
            x = stage(x, fs)
        return x
