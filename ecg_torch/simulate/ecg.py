"""Simulate ECGs whose beats and wave boundaries are known exactly."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.simulate.heartbeats import draw_heartbeats


class SimulatedEcg(NamedTuple):
    """What `simulate_ecg` made.

    Attributes:
        signal: `(leads, time)` mV.
        fs: The sampling rate in hertz.
        samples: The `(beats,)` samples of the R peaks.
        symbols: Each beat's WFDB symbol.
        waves: `(beats, 9)` samples: onset, peak and offset of P, QRS and T, or -1 for a wave that
            is absent or cut by an end.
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
    """Simulate the ECG of one patient, on the CPU.

    Args:
        duration: In seconds.
        fs: The sampling rate in hertz.
        seed: Picks the patient. It gives the same beats at every `fs`, `noise` and `n_leads`.
        heart_rate: In beats a minute; by default 60 to 90.
        beat_mix: The share of each of N, L, R, A, V, F and `/`; by default all are N.
        noise: The deviation of muscle noise in mV. Baseline wander and mains hum scale with it.
        n_leads: The number of leads.

    Returns:
        The signal, with its beats and waves.

    Examples:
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
