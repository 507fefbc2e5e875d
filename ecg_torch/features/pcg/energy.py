"""The paper's features: wavelet energy in consecutive windows of each cardiac cycle."""

import torch
from torch import Tensor

from ecg_torch.detect.pcg.bands import window_means
from ecg_torch.dsp.dwt import wavedec, waverec

_WINDOWS = 32  # in a cycle
_LEVEL = 4  # at 4 kHz, this detail holds 125 to 250 Hz


def wavelet_energies(x: Tensor, fs: float, cycles: Tensor) -> Tensor:
    """`(cycles, 32)` log shares of each cycle's energy in one db6 detail."""
    coefficients = wavedec(x, "db6", level=_LEVEL)
    alone = [band if index == 1 else band * 0 for index, band in enumerate(coefficients)]
    detail = waverec(alone, "db6", mode="symmetric", length=len(x))  # free of the filters' delay
    steps = torch.linspace(0, 1, _WINDOWS + 1, device=x.device, dtype=torch.float64)
    edges = torch.lerp(cycles[:, :1].double(), cycles[:, 4:].double(), steps) * fs
    energy = window_means(detail.square(), edges) + 1e-12
    return (energy / energy.sum(1, keepdim=True)).log()
