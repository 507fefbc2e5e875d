"""Series of RR intervals in seconds. Labels are 0 for a normal beat, 1 for S and 2 for V."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

_SHORTEST_S = 0.24


def draw_sinus(count: int, rng: Generator) -> np.ndarray:
    """Breathing sways a slow heart more than a fast one, and the young far more than the old."""
    mean = np.exp(rng.uniform(np.log(0.38), np.log(1.5)))
    sway = rng.uniform(0, 1) ** 2 * 0.2 * min(1, mean) ** 2
    breaths = np.cumsum(rng.normal(1, rng.uniform(0.05, 0.4), count)) * mean / rng.uniform(3, 9)
    slow = lfilter([0.3], [1, -rng.uniform(0.6, 0.97)], rng.standard_normal(count))
    waves = np.sin(2 * np.pi * breaths) * rng.uniform(0.3, 1) + rng.uniform(0.1, 0.6) * slow
    return mean * np.exp((sway + 0.004) * waves)


def draw_fibrillation(
    count: int, rng: Generator, means: tuple[float, float] = (0.38, 1.3)
) -> np.ndarray:
    """The AV node's refractory time, and then a random wait. `means` bound their mean sum."""
    mean, spread = np.exp(rng.uniform(*np.log(means))), rng.uniform(0.13, 0.3)
    shape = rng.uniform(2, 8)
    waits = (rng.gamma(shape, 1, count) - shape) / shape**0.5
    return (mean * (1 + spread * waits)).clip(min=_SHORTEST_S)


def add_ectopy(
    intervals: np.ndarray, label: int, rng: Generator, longest_run: float = 40
) -> tuple[np.ndarray, np.ndarray]:
    """Single beats, bigeminy, trigeminy or runs of one focus. Returns intervals and labels."""
    count, sinus, intervals = len(intervals), intervals, intervals.copy()
    labels = np.zeros(count, np.int8)
    mean_run = np.exp(rng.uniform(0, np.log(longest_run))) if rng.random() < 0.3 else 1
    coupling = rng.uniform(0.5, 0.85) if mean_run < 3 else rng.uniform(0.38, 0.72)
    scatter = rng.uniform(0.01, 0.12 if label == 1 else 0.06)
    period, keeps = rng.integers(1, 4), rng.choice([0, 0, 0.6, 0.95])
    is_interpolated = label == 2 and rng.random() < 0.15
    mean_rest = np.exp(rng.uniform(0.5, 4))
    start = int(rng.geometric(1 / mean_rest))
    while start < count:
        stop = min(count, start + rng.geometric(1 / mean_run))
        early = coupling * rng.lognormal(0, scatter) * rng.lognormal(0, 0.03, stop - start)
        usual = np.median(sinus[max(0, start - 3) : start + 1])
        intervals[start:stop] = (usual * early.clip(max=0.88)).clip(min=_SHORTEST_S + 0.04)
        labels[start:stop] = label
        if stop == start + 1 < count and is_interpolated and sinus[start] > 0.62:
            intervals[start] = sinus[start] * rng.uniform(0.45, 0.6)
            intervals[stop] = sinus[start] * rng.uniform(1, 1.2) - intervals[start]
        elif stop < count and label == 2 and stop == start + 1:  # the compensatory pause
            intervals[stop] += max(0, sinus[start] - intervals[start])
        elif stop < count:
            intervals[stop] *= rng.uniform(0.95, 1.3 if stop == start + 1 else 1.7)
        start = stop + int(period if rng.random() < keeps else rng.geometric(1 / mean_rest))
    return intervals, labels


def draw_paroxysms(count: int, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sinus rhythm with ectopy and two episodes of AF: intervals, labels, and which is AF."""
    intervals, labels = add_ectopy(draw_sinus(count, rng), int(rng.integers(1, 3)), rng, 3)
    edges = (np.arange(4) + rng.uniform(0.3, 0.7, 4)) * count / 4
    is_af = np.searchsorted(edges, np.arange(count)) % 2 == 1
    return np.where(is_af, draw_fibrillation(count, rng), intervals), labels * ~is_af, is_af
