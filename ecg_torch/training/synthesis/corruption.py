"""Make an excerpt hard: other waves, noise, and the faults of recorders."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, bumps, drift, log_uniform, sign
from ecg_torch.training.synthesis.rhythms import (
    fibrillatory_waves,
    flutter_waves,
    pacing_spikes,
    regular_train,
)
from ecg_torch.training.synthesis.signal_bank import SignalBank


def vary_waves(excerpt: Excerpt, rng: Generator) -> None:
    """Add what another heart or a pacemaker would."""
    x, beats, length = excerpt.x, excerpt.beats, len(excerpt.x)
    if len(beats) < 3:
        return
    period = float(np.median(np.diff(beats))) / FS
    if rng.random() < 0.12:
        pace = np.sqrt(np.clip(period, 0.2, 1.2))
        delay, height = rng.uniform(0.22, 0.36) * pace * FS, rng.uniform(0.4, 2.2) * sign(rng)
        x += bumps(length, beats + delay, height, rng.uniform(0.03, 0.06) * pace)
    if rng.random() < 0.08 and period > 0.4:
        x += _widened_complexes(length, beats, rng)
    if rng.random() < 0.15:
        chosen = beats[rng.random(len(beats)) < rng.uniform(0.05, 0.4)]
        gain = bumps(length, chosen, log_uniform(rng, 0.25, 3) - 1, 0.08).clip(-0.75, 2)
        x += (x - uniform_filter1d(x, round(0.6 * FS))) * gain
    if rng.random() < 0.05:
        atria = regular_train(length, rng.uniform(220, 340), rng)
        x += (
            0.6 * flutter_waves(length, atria, rng)
            if rng.random() < 0.5
            else fibrillatory_waves(length, rng)
        )
    if rng.random() < 0.08 and period > 0.4:
        paced = rng.random(len(beats)) < rng.choice([0.4, 1, 1])
        x += pacing_spikes(length, beats[paced] - rng.uniform(0.025, 0.1) * FS, rng)
        excerpt.spiked = np.where(paced, 1, excerpt.spiked)
        if rng.random() < 0.4:
            x += pacing_spikes(length, beats[paced] - rng.uniform(0.17, 0.3) * FS, rng)
    elif rng.random() < (0.3 if period > 1.1 else 0.04):  # a pacemaker that does not capture
        rate = 60 / period * round(1.2 * period) if period > 1.3 and rng.random() < 0.3 else 0
        spikes = regular_train(length, rate or rng.uniform(50, 100), rng)
        x += pacing_spikes(length, spikes, rng)
        excerpt.spiked[np.abs(beats[:, None] - spikes).min(axis=1) < 0.12 * FS] = 1


def add_noise(excerpt: Excerpt, bank: SignalBank, loudest: float, rng: Generator) -> None:
    """A deviation of 0.35 of the QRS's height is 0 dB in the noise stress test."""
    length = len(excerpt.x)
    for chance, top in ((0.75, loudest), (0.3, loudest / 2)):
        if rng.random() < chance:
            size = top * rng.uniform(0.2, 1) ** 2 * noise.bursts(length, rng)
            excerpt.x += size * noise.any_noise(bank, length, rng)
    if rng.random() < 0.12:  # brief, and larger than any beat
        on = drift(length, log_uniform(rng, 0.2, 1), rng) > rng.uniform(0.6, 1.5)
        size = log_uniform(rng, 0.3, 2) * uniform_filter1d(on.astype(float), FS // 10)
        excerpt.x += size * noise.any_noise(bank, length, rng)
    if rng.random() < 0.1:
        excerpt.x += noise.pops(length, rng)


def refilter(excerpt: Excerpt, rng: Generator) -> None:
    """As another recorder would."""
    x = excerpt.x
    if rng.random() < 0.15:
        x = gaussian_filter1d(x, rng.uniform(0.003, 0.009) * FS)
    if rng.random() < 0.15:
        pole = np.exp(-2 * np.pi * log_uniform(rng, 0.5, 7) / FS)
        x = lfilter([1, -1], [1, -pole], x - x[0])
    excerpt.x = x


def add_faults(excerpt: Excerpt, bank: SignalBank, rng: Generator) -> None:
    """Changes of gain, the limits of a converter, and lost contact."""
    x, length = excerpt.x, len(excerpt.x)
    if rng.random() < 0.1:
        edges = np.sort(rng.integers(length, size=2))
        x = x * log_uniform(rng, 0.3, 3.3, 3)[np.searchsorted(edges, np.arange(length))]
    if rng.random() < 0.06:
        low, high = np.median(x) + np.array([-1, 1]) * log_uniform(rng, 0.12, 1.2, 2)
        x = x.clip(low, high) if rng.random() < 0.5 else (x - low) % (high - low)
    if rng.random() < 0.1:
        start = int(rng.integers(length) * (rng.random() < 0.8))
        stop = min(length, start + round(log_uniform(rng, 0.5, 30) * FS))
        x[start:stop] = np.linspace(x[start], x[stop - 1], stop - start)  # as a gap is bridged
        if rng.random() < 0.6:
            size = log_uniform(rng, 0.003, 3)
            x[start:stop] += size * noise.any_noise(bank, length, rng)[start:stop]
        excerpt.drop_beats(start, stop)
        excerpt.no_ecg[start:stop] = True
    excerpt.x = x


def _widened_complexes(length: int, beats: np.ndarray, rng: Generator) -> np.ndarray:
    """Broad lobes with an opposite T wave, laid over some beats as if they were ventricular."""
    chosen = beats[rng.random(len(beats)) < rng.choice([0.05, 0.2, 1])]
    height = log_uniform(rng, 0.5, 3) * sign(rng)
    lobes = sum(
        bumps(length, chosen + shift * FS, share * height, rng.uniform(0.015, 0.04))
        for shift, share in ((0, 1), (rng.uniform(-0.06, 0.06), rng.uniform(-0.5, 0.8)))
    )
    t_waves = chosen + rng.uniform(0.2, 0.3) * FS
    return lobes - bumps(length, t_waves, height * rng.uniform(0.2, 0.6), 0.055)
