"""The paper's features: wavelet energy in consecutive windows of each cardiac cycle."""

import torch
from torch import Tensor

from ecg_torch.detect.pcg.bands import window_means
from ecg_torch.dsp.dwt import wavedec, waverec


def wavelet_energies(
    x: Tensor, fs: float, cycles: Tensor, *, windows: int = 32, level: int = 4
) -> Tensor:
    """`(cycles, windows)` log shares of each cycle's energy in the db6 detail at `level`.

    At 4 kHz, level 4 holds 125 to 250 Hz.
    """
    coefficients = wavedec(x, "db6", level=level)
    alone = [band if index == 1 else band * 0 for index, band in enumerate(coefficients)]
    detail = waverec(alone, "db6", mode="symmetric", length=len(x))  # free of the filters' delay
    steps = torch.linspace(0, 1, windows + 1, device=x.device, dtype=torch.float64)
    edges = torch.lerp(cycles[:, :1].double(), cycles[:, 4:].double(), steps) * fs
    energy = window_means(detail.square(), edges) + 1e-12
    return (energy / energy.sum(1, keepdim=True)).log()
