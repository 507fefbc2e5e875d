"""One lead with its beats, and the small tools that all augmentations use."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

FS = 200  # every excerpt has this rate


@dataclass
class Excerpt:
    """`x` is in units of the usual QRS's height, and `beats` are fractional samples.

    `spiked` is 1 for a beat under a pacing spike, 0 for one without, and NaN where that is unknown.
    `fibrillation` marks samples of ventricular flutter or fibrillation, and `no_ecg` those in
    which the heart cannot be seen. `clean` is the same lead with its beats, and without noise.
    """

    x: np.ndarray
    beats: np.ndarray
    spiked: np.ndarray
    fibrillation: np.ndarray = field(init=False)
    no_ecg: np.ndarray = field(init=False)
    clean: "Excerpt | None" = None

    def __post_init__(self) -> None:
        self.fibrillation, self.no_ecg = np.zeros((2, len(self.x)), bool)

    @classmethod
    def without_beats(cls, x: np.ndarray) -> "Excerpt":
        return cls(x, np.empty(0), np.empty(0))

    def keep_beats(self, kept: np.ndarray) -> None:
        self.beats, self.spiked = self.beats[kept], self.spiked[kept]

    def drop_beats(self, start: float, stop: float) -> None:
        self.keep_beats((self.beats < start) | (self.beats >= stop))


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def unit(x: np.ndarray) -> np.ndarray:
    return (x - x.mean()) / (x.std() + 1e-12)


def impulses(length: int, at: np.ndarray, heights: Any) -> np.ndarray:
    """Each is shared between the two samples around its fractional position."""
    inside = (at >= 0) & (at < length - 1)
    at, heights = at[inside], np.broadcast_to(heights, inside.shape)[inside]
    whole, part = at.astype(int), at % 1
    shares = np.concatenate([heights * (1 - part), heights * part])
    return np.bincount(np.concatenate([whole, whole + 1]), shares, length).astype(float)


def bumps(length: int, at: np.ndarray, heights: Any, width_s: float) -> np.ndarray:
    width = width_s * FS
    return gaussian_filter1d(impulses(length, at, heights), width) * max(1, width * 2.507)


def played(x: np.ndarray, start: float, speed: float, length: int) -> np.ndarray:
    """`length` samples of `x` from `start` on, `speed` times as fast."""
    piece = x[..., int(start) : int(start + speed * length) + 2].astype(float)
    return np.interp(start % 1 + speed * np.arange(length), np.arange(len(piece)), piece)


def drift(length: int, every_s: float, rng: Generator) -> np.ndarray:
    """A random curve of about unit deviation, with a new value `every_s` seconds."""
    step = every_s * FS
    knots = rng.standard_normal(int(length / step) + 3)
    return np.interp(np.arange(length) / step + rng.random(), np.arange(len(knots)), knots)
