"""Statistics along the last axis whose values and gradients stay finite on flat input."""

import torch
from torch import Tensor

EPSILON = 1e-8


def centred(x: Tensor) -> Tensor:
    return x - x.mean(dim=-1, keepdim=True)


def detrended(x: Tensor) -> Tensor:
    """Less its least-squares line."""
    ramp = torch.arange(x.shape[-1], device=x.device).to(x) - (x.shape[-1] - 1) / 2
    x = centred(x)
    return x - (x @ ramp / ramp.square().sum())[..., None] * ramp


def rms(x: Tensor) -> Tensor:
    return (x.square().mean(dim=-1) + EPSILON).sqrt()


def standardised(x: Tensor) -> Tensor:
    x = centred(x)
    return x / rms(x)[..., None]


def skewness(x: Tensor) -> Tensor:
    return standardised(x).pow(3).mean(dim=-1)


def excess_kurtosis(x: Tensor) -> Tensor:
    return standardised(x).square().square().mean(dim=-1) - 3


def correlation(x: Tensor, y: Tensor) -> Tensor:
    return (standardised(x) * standardised(y)).mean(dim=-1)
