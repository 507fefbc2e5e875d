"""Whether a confidence of 0.9 is right nine times in ten."""

from typing import Any

import torch
from torch import Tensor

_BINS = 10


def reliability(confidence: Tensor, right: Tensor) -> dict[str, Any]:
    """Count, mean confidence and accuracy in each tenth, and the expected calibration error."""
    bins = (confidence * _BINS).long().clamp(max=_BINS - 1)
    counts, claimed, observed = (
        torch.bincount(bins, weights.double(), minlength=_BINS)
        for weights in (torch.ones_like(confidence), confidence, right)
    )
    used = counts > 0
    return {
        "expected_error": float((claimed - observed).abs().sum() / counts.sum()),
        "count": counts[used].long().tolist(),
        "confidence": (claimed / counts)[used].tolist(),
        "accuracy": (observed / counts)[used].tolist(),
    }
