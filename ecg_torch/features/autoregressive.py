"""Autoregressive coefficients of a beat."""

import torch
from torch import Tensor

from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import EPSILON, standardised

# A denoised beat has no power above 45 Hz. At its full rate the fit would model rounding errors.
_MODEL_RATE = 90.0


def burg(x: Tensor, order: int) -> Tensor:
    """Coefficients `a` of each row, such that `x[t]` is about `sum over k of a[k] x[t - 1 - k]`."""
    forward, backward, coefficients = x, x, x[:, :0]
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = (forward.square() + backward.square()).sum(dim=1, keepdim=True)
        reflection = 2 * (forward * backward).sum(dim=1, keepdim=True) / (energy + EPSILON)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        coefficients = torch.cat([coefficients - reflection * coefficients.flip(1), reflection], 1)
    return coefficients


class AutoregressiveFeatures(Extractor):
    """Burg's coefficients of the beat at about 90 Hz.

    Args:
        order: The number of coefficients.
    """

    def __init__(self, order: int = 4) -> None:
        super().__init__()
        self.order = order

    def names(self, width: int) -> list[str]:
        return [f"a{lag}" for lag in range(1, width + 1)]

    def forward(self, beats: Beats) -> Tensor:
        step = max(1, round(beats.fs / _MODEL_RATE))
        return burg(standardised(beats.waveforms[:, ::step]), self.order)
