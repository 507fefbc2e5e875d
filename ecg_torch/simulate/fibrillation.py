"""Simulated ventricular flutter and fibrillation."""

import numpy as np
from numpy.random import Generator


def fibrillation_wave(length: int, fs: float, rng: Generator) -> np.ndarray:
    """A wave of unit deviation at 3.5 to 8 Hz, from nearly regular to waxing and waning."""
    time, disorder = np.arange(length) / fs, np.exp(rng.uniform(np.log(0.1), 0))

    def wander(every_s: float) -> np.ndarray:
        knots = rng.standard_normal(int(length / fs / every_s) + 2)
        return np.interp(time / every_s, np.arange(len(knots)), knots)

    hertz, wave = rng.uniform(3.8, 7.5), np.zeros(length)
    for size in (1, disorder * rng.random()):
        wandering = hertz * np.exp(0.2 * disorder * wander(rng.uniform(0.2, 1.5)))
        phase = 2 * np.pi * np.cumsum(wandering) / fs
        height = size * np.exp(0.5 * disorder * wander(rng.uniform(0.4, 2)))
        tones = (rng.uniform(0, 0.7 / k) * np.sin(k * phase + rng.uniform(0, 7)) for k in (2, 3))
        wave += height * (np.sin(phase) + sum(tones))
        hertz *= rng.uniform(0.7, 1.4)
    return wave / (wave.std() + 1e-12)
