"""Make an excerpt hard: other waves, noise, and the faults of recorders."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.excerpt import (
    FS,
    Excerpt,
    bumps,
    drift,
    log_uniform,
    regular_train,
    sign,
)
from ecg_torch.training.synthesis.hearts import fibrillatory_waves, flutter_waves, pacing_spikes
from ecg_torch.training.synthesis.signal_bank import SignalBank


def vary_waves(excerpt: Excerpt, rng: Generator) -> None:
    """Add what another heart or a pacemaker would."""
    x, beats, length = excerpt.x, excerpt.beats, len(excerpt.x)
    if len(beats) < 3:
        return
    period = float(np.median(np.diff(beats))) / FS
    if rng.random() < 0.12:  # T waves that may be taller than the QRS
        x += rng.uniform(0.4, 2.2) * sign(rng) * t_waves(length, beats, rng)
    if rng.random() < 0.08 and period > 0.4:
        x += _widened_complexes(length, beats, rng)
    if rng.random() < 0.15:  # some beats of a quarter to three times the height
        chosen = beats[rng.random(len(beats)) < rng.uniform(0.05, 0.4)]
        gain = bumps(length, chosen, log_uniform(rng, 0.25, 3) - 1, 0.08).clip(-0.75, 2)
        x += (x - uniform_filter1d(x, round(0.6 * FS))) * gain
    if rng.random() < 0.05:
        x += 0.6 * flutter_waves(length, rng) if sign(rng) > 0 else fibrillatory_waves(length, rng)
    if rng.random() < 0.08 and period > 0.4:  # a pacemaker, for some beats or all
        paced = rng.random(len(beats)) < rng.choice([0.4, 1, 1])
        x += pacing_spikes(length, beats[paced] - rng.uniform(0.025, 0.1) * FS, rng)
        excerpt.spiked = np.where(paced, 1, excerpt.spiked)
        if rng.random() < 0.4:  # which drives the atria too
            x += pacing_spikes(length, beats[paced] - rng.uniform(0.17, 0.3) * FS, rng)
    elif rng.random() < (0.3 if period > 1.1 else 0.04):  # a pacemaker that does not capture
        rate = 60 / period * round(1.2 * period) if period > 1.3 and rng.random() < 0.3 else 0
        spikes = regular_train(length, rate or rng.uniform(50, 100), rng)
        x += pacing_spikes(length, spikes, rng)
        excerpt.spiked[np.abs(beats[:, None] - spikes).min(axis=1) < 0.12 * FS] = 1


def t_waves(length: int, beats: np.ndarray, rng: Generator) -> np.ndarray:
    """Of unit height. They come sooner and are narrower at a faster rate."""
    pace = np.sqrt(np.clip(np.median(np.diff(beats, prepend=0)) / FS, 0.2, 1.2))
    delay, width = rng.uniform(0.22, 0.36) * pace, rng.uniform(0.03, 0.06) * pace
    return bumps(length, beats + delay * FS, 1, width)


def draw_noise(bank: SignalBank, length: int, loudest: float, rng: Generator) -> np.ndarray:
    """Up to two kinds at once. A deviation of 0.35 is 0 dB in the noise stress test."""
    x = np.zeros(length)
    for chance, top in ((0.75, loudest), (0.3, loudest / 2)):
        if rng.random() < chance:
            size = top * rng.uniform(0.2, 1) ** 2 * noise.bursts(length, rng)
            x += size * noise.any_noise(bank, length, rng)
    if rng.random() < 0.12:  # brief, and larger than any beat
        on = drift(length, log_uniform(rng, 0.2, 1), rng) > rng.uniform(0.6, 1.5)
        size = log_uniform(rng, 0.3, 2) * uniform_filter1d(on.astype(float), FS // 10)
        x += size * noise.any_noise(bank, length, rng)
    return x + noise.pops(length, rng) if rng.random() < 0.1 else x


def refilter(x: np.ndarray, rng: Generator) -> np.ndarray:
    """As another recorder would: at times a low-pass at 15 to 45 Hz, or a high-pass up to 7."""
    if rng.random() < 0.15:
        x = gaussian_filter1d(x, rng.uniform(0.003, 0.009) * FS)
    if rng.random() < 0.15:
        pole = np.exp(-2 * np.pi * log_uniform(rng, 0.5, 7) / FS)
        x = lfilter([1, -1], [1, -pole], x - x[0])
    return x


def add_faults(x: np.ndarray, bank: SignalBank, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the lead with a recorder's faults, and in which samples the heart is lost."""
    x, length, is_lost = x.copy(), len(x), np.zeros(len(x), bool)
    if rng.random() < 0.1:  # the gain changes twice
        edges = np.sort(rng.integers(length, size=2))
        x *= log_uniform(rng, 0.3, 3.3, 3)[np.searchsorted(edges, np.arange(length))]
    if rng.random() < 0.06:  # the converter clips or overflows
        low, high = np.median(x) + np.array([-1, 1]) * log_uniform(rng, 0.12, 1.2, 2)
        x = x.clip(low, high) if rng.random() < 0.5 else (x - low) % (high - low)
    if rng.random() < 0.1:  # contact is lost, at times from the start
        start = int(rng.integers(length) * (rng.random() < 0.8))
        stop = min(length, start + round(log_uniform(rng, 0.5, 30) * FS))
        x[start:stop] = np.linspace(x[start], x[stop - 1], stop - start)  # as a gap is bridged
        is_lost[start:stop] = True
        if rng.random() < 0.6:
            x += log_uniform(rng, 0.003, 3) * is_lost * noise.any_noise(bank, length, rng)
    return x, is_lost


def _widened_complexes(length: int, beats: np.ndarray, rng: Generator) -> np.ndarray:
    """Broad lobes with an opposite T wave, laid over some beats as if they were ventricular."""
    chosen = beats[rng.random(len(beats)) < rng.choice([0.05, 0.2, 1])]
    height = log_uniform(rng, 0.5, 3) * sign(rng)
    lobes = sum(
        bumps(length, chosen + shift * FS, share * height, rng.uniform(0.015, 0.04))
        for shift, share in ((0, 1), (rng.uniform(-0.06, 0.06), rng.uniform(-0.5, 0.8)))
    )
    later = chosen + rng.uniform(0.2, 0.3) * FS
    return lobes - bumps(length, later, height * rng.uniform(0.2, 0.6), 0.055)
