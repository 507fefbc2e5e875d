"""Simulate ECGs whose beats and wave boundaries are known exactly."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.simulate.heartbeats import draw_heartbeats


class SimulatedEcg(NamedTuple):
    """`signal` is `(leads, time)` in mV and `samples` are the R peaks.

    `waves` is `(beats, 9)`: the onset, peak and offset of P, QRS and T in samples, or -1 for a wave
    that is absent or cut by an end of the signal.
    """

    signal: Tensor
    fs: float
    samples: Tensor
    symbols: tuple[str, ...]
    waves: Tensor


def simulate_ecg(
    duration: float,
    fs: float,
    *,
    seed: int,
    heart_rate: float | None = None,
    beat_mix: Mapping[str, float] | None = None,
    noise: float = 0.02,
    n_leads: int = 1,
) -> SimulatedEcg:
    """Simulate `duration` seconds of one patient, on the CPU.

    `heart_rate` is in beats a minute (default: 60 to 90, by patient). `beat_mix` gives the share of
    each of N, L, R, A, V, F and `/` (default: all N). `noise` is the standard deviation of muscle
    noise in mV; baseline wander and mains hum scale with it. A seed gives the same beats at every
    `fs`, `noise` and `n_leads`.

    >>> ecg = simulate_ecg(10, 250, seed=0, heart_rate=60, n_leads=2)
    >>> tuple(ecg.signal.shape), len(ecg.samples)
    ((2, 2500), 10)
    """
    signal, samples, symbols, waves = draw_heartbeats(
        duration, fs, seed=seed, heart_rate=heart_rate, n_leads=n_leads, beat_mix=beat_mix
    )
    noise_rng = np.random.default_rng(seed).spawn(4)[-1]  # the first three drew the beats
    for lead in signal if noise else ():
        lead += noise * _draw_noise(noise_rng, len(lead), fs)
    tensor = torch.from_numpy
    return SimulatedEcg(tensor(signal), float(fs), tensor(samples), symbols, tensor(waves))


def _draw_noise(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    """Muscle noise of unit deviation, baseline wander and 60 Hz hum."""
    angle = np.arange(length) * (2 * np.pi / fs)
    noise = rng.standard_normal(length, dtype=np.float32)
    for height, hertz in ((3.0, rng.uniform(0.05, 0.15)), (2.0, rng.uniform(0.2, 0.35)), (0.4, 60)):
        noise += height * np.sin(hertz * angle + rng.uniform(0, 2 * np.pi))
    return noise
