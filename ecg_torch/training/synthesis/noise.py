"""Noise of unit deviation, real and simulated, and signals that are no ECG."""

from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from ecg_torch.training.synthesis.excerpt import (
    FS,
    bumps,
    choose,
    drift,
    impulses,
    log_uniform,
    pick,
    played,
    sign,
    unit,
)
from ecg_torch.training.synthesis.signal_bank import SignalBank

_NOT_AN_ECG = {"artefact": 0.3, "walk": 0.04, "coloured": 0.06, "white": 0.1}  # and periodic waves:
_NOT_AN_ECG |= {"breathing": 0.1, "calibration": 0.1, "tone": 0.1, "pulse": 0.2}


def any_noise(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """Nearly half of it is real, if the bank has such noise."""
    shares: dict[Any, float] = {motion: 0.19, taps: 0.16, steps: 0.1, muscle: 0.1}
    shares[partial(recorded, bank)] = 0.3 if bank.noise else 0
    shares[partial(hand_held, bank)] = 0.15 if bank.artefacts else 0
    return choose(shares, rng)(length, rng)


def recorded(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """Played faster, baseline wander resembles electrode motion; so does muscle noise, slower."""
    noise = pick(bank.noise, rng)
    speed = min(log_uniform(rng, 0.25, 6) if rng.random() < 0.7 else 1, len(noise) / (length + 3))
    x = played(noise, rng.uniform(0, len(noise) - speed * length - 2), speed, length)
    x = x - uniform_filter1d(x, round(log_uniform(rng, 0.3, 2) * FS))
    return sign(rng) * unit(x[:: sign(rng)])


def hand_held(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """Bursts of artefact from hand-held clips, end to end."""
    parts: list[np.ndarray] = []
    speed = log_uniform(rng, 0.6, 1.5)
    while sum(map(len, parts)) < speed * length + FS:
        burst = pick(bank.artefacts, rng)
        parts.append(sign(rng) * burst[:: sign(rng)] * rng.lognormal(0, 0.3))
    return unit(played(np.concatenate(parts), rng.uniform(0, FS - 3), speed, length))


def motion(length: int, rng: Generator) -> np.ndarray:
    """Electrode motion: a slow rumble, and jolts that can mimic beats."""
    rumble = coloured(length, rng, 0.5, rng.uniform(4, 14), rng.uniform(0.2, 1.2))
    rumble *= np.exp(rng.uniform(0, 0.6) * drift(length, 0.5, rng))
    jolts = np.zeros(length)
    for _ in range(2):
        at = rng.uniform(0, length, rng.poisson(rng.uniform(0.2, 2.5) * length / FS))
        jolts += _jolts(length, at, rng.laplace(size=len(at)), rng)
    return unit(unit(rumble) + log_uniform(rng, 0.2, 4) * unit(jolts))


def taps(length: int, rng: Generator) -> np.ndarray:
    """Touches of an electrode: brief deflections of any size and width, with calm in between."""
    x, side, per_second = np.zeros(length), sign(rng), log_uniform(rng, 0.1, 0.6)
    for _ in range(4):
        at = rng.uniform(0, length, rng.poisson(per_second * length / FS))
        heights = rng.lognormal(0, 0.5, len(at)) * np.where(rng.random(len(at)) < 0.8, side, -side)
        rise = bumps(length, at, heights, log_uniform(rng, 0.007, 0.03))
        fall = lfilter([1], [1, -np.exp(-1 / (log_uniform(rng, 0.003, 0.12) * FS))], rise)
        x += fall * np.abs(rise).max() / (np.abs(fall).max() + 1e-9)
    return unit(x + log_uniform(rng, 0.02, 0.2) * motion(length, rng))


def steps(length: int, rng: Generator) -> np.ndarray:
    """Walking, running or rubbing: a jolt at every step, often unlike for the two feet."""
    period = FS / rng.uniform(0.8, 3.3)
    at = np.cumsum(period * rng.lognormal(0, log_uniform(rng, 0.01, 0.3), int(length / period) + 4))
    heights = rng.lognormal(0, rng.uniform(0.1, 0.5), len(at))
    heights[::2] *= rng.uniform(0.4, 1)
    at -= rng.uniform(1, 2) * period
    echoes = _jolts(length, at + rng.uniform(0.03, 0.15) * FS, heights, rng)
    x = _jolts(length, at, heights, rng) + rng.uniform(-1, 1) * echoes
    rustle = log_uniform(rng, 0.03, 0.5) * coloured(length, rng, 1, 25, 0.5)
    return sign(rng) * unit(unit(x) + rustle)


def muscle(length: int, rng: Generator) -> np.ndarray:
    low, high = rng.uniform(1, 15), log_uniform(rng, 15, 100)
    noise = coloured(length, rng, low, high, rng.uniform(0, 0.6))
    return unit(noise * np.exp(rng.uniform(0, 0.7) * drift(length, 0.4, rng)))


def coloured(length: int, rng: Generator, low: float, high: float, slope: float) -> np.ndarray:
    """Between `low` and `high` hertz, where its amplitude falls with that power of frequency."""
    size = next_fast_len(length + 1, real=True)
    hertz = rfftfreq(size, 1 / FS) + 1e-6
    gain = hertz**-slope / (1 + (low / hertz) ** 2) / (1 + (hertz / high) ** 2)
    return unit(irfft(gain * rng.standard_normal(2 * len(gain)).view(complex), size)[:length])


def bursts(length: int, rng: Generator) -> np.ndarray:
    """An envelope from 0 to 1: always on, or on for some tenths of a second to many seconds."""
    if rng.random() < 0.45:
        return np.ones(length)
    on = drift(length, log_uniform(rng, 0.25, 12), rng) > rng.uniform(-0.5, 1)
    return uniform_filter1d(on.astype(float), round(log_uniform(rng, 0.05, 0.4) * FS))


def pops(length: int, rng: Generator) -> np.ndarray:
    """Outliers and electrode pops, in units of the QRS's height."""
    count = int(rng.integers(1, 4 + length // (2 * FS)))
    at = rng.integers(length, size=count)
    heights = log_uniform(rng, 0.5, 30 ** rng.uniform(0.3, 2), count)
    settle = np.exp(-1 / (log_uniform(rng, 0.001, 1 if rng.random() < 0.5 else 0.002) * FS))
    return sign(rng) * lfilter([1], [1, -settle], impulses(length, at, heights))


def not_an_ecg(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """Noise of some colour, or a periodic wave: breathing, a pulse, or a calibration signal."""
    kind = choose(_NOT_AN_ECG, rng)
    if kind == "artefact":
        return any_noise(bank, length, rng)
    if kind == "walk":
        return unit(rng.standard_normal(length).cumsum())
    if kind == "coloured":
        return coloured(length, rng, 0.1, log_uniform(rng, 3, 300), rng.uniform(0, 1.2))
    if kind == "white":
        return rng.laplace(size=length)
    hertz = log_uniform(rng, 0.7 if kind == "pulse" else 0.15, 2.5)
    phase = 2 * np.pi * (np.cumsum(hertz * (1 + 0.03 * drift(length, 3, rng))) / FS + rng.random())
    decay, cycle = rng.uniform(0, 0.55), phase / (2 * np.pi) % 1
    wave: Any = sum(decay**k * np.sin((k + 1) * phase + rng.uniform(0, 6.3)) for k in range(4))
    if kind == "calibration":
        wave = cycle if rng.random() < 0.4 else 1.0 * (cycle < rng.uniform(0.3, 0.7))
    elif kind == "tone":
        wave = tone(length, log_uniform(rng, 1, 35), rng)
    elif kind == "pulse":
        wave = _pulse(np.flatnonzero(np.diff(cycle) < 0), length, rng)
    return wave + log_uniform(rng, 1e-4, 0.1) * rng.standard_normal(length)


def tone(length: int, hertz: float, rng: Generator) -> np.ndarray:
    return np.sin(2 * np.pi * (hertz * np.arange(length) / FS + rng.random()))


def _jolts(length: int, at: np.ndarray, heights: np.ndarray, rng: Generator) -> np.ndarray:
    """A kick that settles, or that rings."""
    settle = np.exp(-1 / (log_uniform(rng, 0.015, 0.5) * FS))
    poles = [1, -settle]
    if rng.random() < 0.3:
        settle = np.exp(-1 / (log_uniform(rng, 0.02, 0.1) * FS))
        poles = [1, -2 * settle * np.cos(2 * np.pi * log_uniform(rng, 3, 18) / FS), settle**2]
    x = lfilter([1], poles, impulses(length, at, heights))
    x = gaussian_filter1d(x, log_uniform(rng, 0.005, 0.04) * FS)
    return x / (x.std() + 1e-9)


def _pulse(beats: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    """Blood pressure or a plethysmogram: an upstroke, a slower fall, and a dicrotic wave."""
    strokes = bumps(length, beats, rng.normal(1, 0.05, len(beats)), rng.uniform(0.02, 0.08))
    wave = unit(lfilter([1], [1, -np.exp(-1 / (log_uniform(rng, 0.1, 0.6) * FS))], strokes))
    if rng.random() < 0.3:
        wave = unit(bumps(length, beats, 1, rng.uniform(0.055, 0.11)))
    echoes = bumps(length, beats + rng.uniform(0.2, 0.35) * FS, 1, rng.uniform(0.03, 0.1))
    return wave + rng.uniform(0, 1.3) * echoes
