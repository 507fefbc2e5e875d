"""One lead with its beats, and the small tools that the whole synthesiser uses."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

FS = 200  # every excerpt has this rate
_T = TypeVar("_T")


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

    @classmethod
    def without_ecg(cls, x: np.ndarray) -> "Excerpt":
        excerpt = cls.without_beats(x)
        excerpt.no_ecg[:] = True
        return excerpt

    def hide(self, is_lost: np.ndarray) -> None:
        """Note that the heart cannot be seen in those samples."""
        kept = ~is_lost[self.beats.astype(int)]
        self.beats, self.spiked = self.beats[kept], self.spiked[kept]
        self.no_ecg |= is_lost


def choose(shares: Mapping[_T, float], rng: Generator) -> _T:
    """A key, as often as its share of their sum."""
    ends = list(accumulate(shares.values()))
    return list(shares)[bisect(ends, rng.random() * ends[-1])]


def pick(items: Sequence[_T], rng: Generator) -> _T:
    return items[int(rng.integers(len(items)))]


def stretches(count: int, switch_chance: float, rng: Generator) -> np.ndarray:
    """Which of `count` beats lie in a state that comes or goes with that chance at each."""
    return np.cumsum(rng.random(count) < switch_chance) % 2 == rng.integers(2)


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
    """Bell curves of those heights and of that deviation."""
    width = width_s * FS
    area = max(1, width * np.sqrt(2 * np.pi))
    return area * gaussian_filter1d(impulses(length, at, heights), width)


def played(x: np.ndarray, start: float, speed: float, length: int) -> np.ndarray:
    """`length` samples of `x` from `start` on, `speed` times as fast."""
    piece = x[..., int(start) : int(start + speed * length) + 2].astype(float)
    return np.interp(start % 1 + speed * np.arange(length), np.arange(len(piece)), piece)


def drift(length: int, every_s: float, rng: Generator) -> np.ndarray:
    """A random curve of about unit deviation, with a new value `every_s` seconds."""
    step = every_s * FS
    knots = rng.standard_normal(int(length / step) + 3)
    return np.interp(np.arange(length) / step + rng.random(), np.arange(len(knots)), knots)


def regular_train(length: int, rate: float, rng: Generator) -> np.ndarray:
    """The samples of events at `rate` a minute, from before an excerpt to after it."""
    period = 60 * FS / rate
    return np.arange(-rng.random() * period, length + period, period)
