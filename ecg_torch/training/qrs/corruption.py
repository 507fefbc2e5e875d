"""Make hard training examples out of clean ones: noise, artefacts, pauses and changes of gain."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter


def corrupt(
    x: np.ndarray, beats: np.ndarray, fs: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a damaged copy of a lead, and the beats that are left in it."""
    around = beats[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs))
    height = float(np.median(np.ptp(x[around.clip(0, len(x) - 1)], axis=1)))
    x = (x - np.median(x)) / max(height, 1e-6)
    if rng.random() < 0.15:
        x = x + _tall_t_waves(len(x), beats, fs, rng)
    if rng.random() < 0.1:
        x = x + _pacing_spikes(len(x), beats, fs, rng)
    if rng.random() < 0.2:
        x = x + _widened_complexes(len(x), beats, fs, rng)
    if rng.random() < 0.15:
        x = _rescale_some_beats(x, beats, fs, rng)
    if rng.random() < 0.2:
        x, beats = _block_beats(x, beats, fs, rng)
    if rng.random() < 0.6:
        x = x + _log_uniform(rng, 0.04, 0.55) * _bursts(len(x), fs, rng) * motion(len(x), fs, rng)
    if rng.random() < 0.35:
        x = x + _log_uniform(rng, 0.01, 0.2) * _bursts(len(x), fs, rng) * muscle(len(x), fs, rng)
    if rng.random() < 0.15:
        x = x + _pops(len(x), fs, rng)
    if rng.random() < 0.15:
        steps = _log_uniform(rng, 0.3, 3.3, 4)
        x = x * steps[np.searchsorted(np.sort(rng.integers(len(x), size=3)), np.arange(len(x)))]
    if rng.random() < 0.2:  # a gap, or a loose electrode
        start = rng.integers(len(x)) * (rng.random() < 0.8)
        stop = start + round(_log_uniform(rng, 0.5, 30) * fs)
        noise = _log_uniform(rng, 0.02, 3) * (motion, muscle)[rng.integers(2)](len(x), fs, rng)
        x[start:stop] = np.nan if rng.random() < 0.5 else noise[start:stop]
        beats = beats[(beats < start) | (beats >= stop)]
    return x, beats


def not_an_ecg(length: int, fs: float, rng: Generator) -> np.ndarray:
    """Noise of some colour, or a periodic wave: breathing, a pulse, or a calibration signal."""
    kind = rng.integers(8)
    if kind == 0:
        return motion(length, fs, rng)
    if kind == 1:
        return muscle(length, fs, rng)
    if kind == 2:
        return _coloured(length, fs, rng, 0.1, fs, rng.uniform(0, 1.2))
    hertz = _log_uniform(rng, 0.7 if kind > 4 else 0.15, 2.5) * (
        1 + 0.05 * _coloured(length, fs, rng, 0.01, 0.3, 0)
    )
    phase = 2 * np.pi * hertz.cumsum() / fs
    decay, cycle = rng.uniform(0, 0.55), phase / (2 * np.pi) % 1
    wave: Any = sum(decay**k * np.sin((k + 1) * phase + rng.uniform(0, 6.3)) for k in range(4))
    if kind == 3:
        wave = cycle if rng.random() < 0.4 else 1.0 * (cycle < rng.uniform(0.4, 0.6))
    if kind > 4:
        wave = _pulse(np.flatnonzero(np.diff(cycle) < 0), length, fs, rng)
    return wave + _log_uniform(rng, 1e-4, 0.1) * rng.standard_normal(length)


def _pulse(beats: np.ndarray, length: int, fs: float, rng: Generator) -> np.ndarray:
    """Blood pressure or a plethysmogram: an upstroke, a slower fall, and a dicrotic wave."""
    strokes = _bumps(length, beats, rng.normal(1, 0.05, len(beats)), rng.uniform(0.02, 0.08) * fs)
    wave = _unit(lfilter([1], [1, -np.exp(-1 / (_log_uniform(rng, 0.1, 0.6) * fs))], strokes))
    if rng.random() < 0.3:
        wave = _unit(_bumps(length, beats, 1, rng.uniform(0.055, 0.11) * fs))
    echoes = _bumps(length, beats + rng.uniform(0.2, 0.35) * fs, 1, rng.uniform(0.03, 0.1) * fs)
    return wave + rng.uniform(0, 1.3) * echoes


def motion(length: int, fs: float, rng: Generator) -> np.ndarray:
    """Electrode motion of unit deviation: a slow rumble, and jolts that can mimic beats."""
    rumble = _coloured(length, fs, rng, 0.5, rng.uniform(4, 14), rng.uniform(0.2, 1.2))
    rumble *= np.exp(rng.uniform(0, 0.6) * _coloured(length, fs, rng, 0.05, 1.5, 0))
    jolts = np.zeros(length)
    for _ in range(3):
        kicks = rng.laplace(size=length) * (rng.random(length) < rng.uniform(0.2, 1.5) / fs)
        settle = np.exp(-1 / (_log_uniform(rng, 0.02, 0.5) * fs))
        jolts += gaussian_filter1d(lfilter([1], [1, -settle], kicks), rng.uniform(0.006, 0.04) * fs)
    return _unit(_unit(rumble) + _log_uniform(rng, 0.2, 3) * _unit(jolts))


def muscle(length: int, fs: float, rng: Generator) -> np.ndarray:
    noise = _coloured(length, fs, rng, rng.uniform(1, 15), 80, rng.uniform(0, 0.6))
    return _unit(noise * np.exp(rng.uniform(0, 0.7) * _coloured(length, fs, rng, 0.05, 2, 0)))


def _coloured(
    length: int, fs: float, rng: Generator, low: float, high: float, slope: float
) -> np.ndarray:
    size = 1 << (length - 1).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / fs) + 1e-6
    gain = hertz**-slope / (1 + (low / hertz) ** 2) / (1 + (hertz / high) ** 2)
    return _unit(np.fft.irfft(gain * rng.standard_normal(2 * len(gain)).view(complex))[:length])


def _bursts(length: int, fs: float, rng: Generator) -> np.ndarray:
    if rng.random() < 0.5:
        return np.ones(length)
    on = _coloured(length, fs, rng, 0.005, _log_uniform(rng, 0.02, 0.3), 0) > rng.uniform(-0.5, 1)
    return uniform_filter1d(on.astype(float), round(0.3 * fs))


def _bumps(length: int, at: np.ndarray, heights: np.ndarray | float, width: float) -> np.ndarray:
    impulses = np.zeros(length)
    impulses[at.astype(int).clip(0, length - 1)] = heights
    return gaussian_filter1d(impulses, width) * max(1, width * np.sqrt(2 * np.pi))


def _tall_t_waves(length: int, beats: np.ndarray, fs: float, rng: Generator) -> np.ndarray:
    pace = np.sqrt(np.clip(np.median(np.diff(beats)) / fs, 0.3, 1.2))
    delay, width = rng.uniform(0.22, 0.34) * pace * fs, rng.uniform(0.03, 0.06) * pace * fs
    return _bumps(length, beats + delay, rng.uniform(0.4, 2) * rng.choice([-1, 1]), width)


def _widened_complexes(length: int, beats: np.ndarray, fs: float, rng: Generator) -> np.ndarray:
    """Broad lobes with an opposite T wave, laid over some beats as if they were ventricular."""
    chosen = beats[rng.random(len(beats)) < rng.choice([0.03, 0.2, 1])]
    height = _log_uniform(rng, 0.5, 3) * rng.choice([-1, 1])
    lobes = sum(
        _bumps(length, chosen + shift * fs, share * height, rng.uniform(0.015, 0.04) * fs)
        for shift, share in ((0, 1), (rng.uniform(-0.06, 0.06), rng.uniform(-0.5, 0.8)))
    )
    t_waves = chosen + rng.uniform(0.2, 0.3) * fs
    return lobes - _bumps(length, t_waves, height * rng.uniform(0.2, 0.6), 0.055 * fs)


def _pacing_spikes(length: int, beats: np.ndarray, fs: float, rng: Generator) -> np.ndarray:
    leads = [rng.uniform(0.04, 0.09), rng.uniform(0.16, 0.26)][: rng.integers(1, 3)]
    spikes = np.zeros(length)
    for seconds in leads:
        height = _log_uniform(rng, 0.5, 6) * rng.choice([-1, 1])
        spikes += _bumps(length, beats - seconds * fs, height, 0.001 * fs)
    return spikes


def _rescale_some_beats(x: np.ndarray, beats: np.ndarray, fs: float, rng: Generator) -> np.ndarray:
    chosen = beats[rng.random(len(beats)) < rng.uniform(0.05, 0.4)]
    change = _log_uniform(rng, 0.3, 3) - 1
    detail = x - uniform_filter1d(x, round(0.6 * fs))
    return x + detail * _bumps(len(x), chosen, change, 0.08 * fs).clip(-0.7, 2)


def _block_beats(
    x: np.ndarray, beats: np.ndarray, fs: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cut out some complexes and their T waves, as in heart block, leaving the P waves."""
    x = x.copy()
    blocked = rng.random(len(beats)) < rng.choice([0.03, 0.15, 0.5])
    first = rng.integers(len(beats))
    blocked[first : first + rng.integers(1, 14)] = True
    blocked[:-1] &= np.diff(beats) > 0.4 * fs
    blocked[[0, -1]] = False
    hiss = 0.7 * np.median(np.abs(np.diff(x)))
    for index in np.flatnonzero(blocked):
        start = max(0, beats[index] - round(0.09 * fs))
        stop = min(beats[index] + round(0.55 * fs), beats[index + 1] - round(0.12 * fs))
        x[start:stop] = np.linspace(x[start], x[stop], stop - start)
        x[start:stop] += hiss * rng.standard_normal(stop - start)
    return x, beats[~blocked]


def _pops(length: int, fs: float, rng: Generator) -> np.ndarray:
    count = int(rng.integers(1, 8))
    kicks = np.zeros(length)
    kicks[rng.integers(length, size=count)] = _log_uniform(rng, 0.5, 100, count)
    settle = np.exp(-1 / (_log_uniform(rng, 0.002, 1) * fs))
    return rng.choice([-1, 1]) * lfilter([1], [1, -settle], kicks)


def _log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _unit(x: np.ndarray) -> np.ndarray:
    return (x - x.mean()) / (x.std() + 1e-12)
