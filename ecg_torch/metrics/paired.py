"""Compare two models on the same records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_DRAWS = 4000


def paired_gain(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, float]:
    """How much more accurate the first is, with a 95% interval from resampling whole records.

    Both map each record to its `ClassScores`.
    """
    beats = np.array([sum(scores["support"].values()) for scores in first.values()])
    gains = beats * [first[name]["accuracy"] - second[name]["accuracy"] for name in first]
    draws = np.random.default_rng(0).integers(len(beats), size=(_DRAWS, len(beats)))
    low, high = np.quantile(gains[draws].sum(axis=1) / beats[draws].sum(axis=1), [0.025, 0.975])
    return {"accuracy": float(gains.sum() / beats.sum()), "low": float(low), "high": float(high)}
