"""Simulated heart sounds, and simulated murmurs to mix into any recording."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.errors import check_choice

_MURMUR_STATES = {"systolic_murmur": 1, "diastolic_murmur": 3}  # of S1, systole, S2, diastole


class SimulatedHeartSounds(NamedTuple):
    """What `simulate_heart_sounds` made.

    Attributes:
        signal: `(time,)` samples.
        fs: The sampling rate in hertz.
        annotation: A row for each state of each whole cycle: start and end in seconds, and the
            state.
    """

    signal: Tensor
    fs: float
    annotation: Tensor


def simulate_heart_sounds(
    duration: float,
    fs: float = 4000,
    *,
    seed: int,
    heart_rate: float | None = None,
    label: str = "normal",
    noise: float = 0.02,
) -> SimulatedHeartSounds:
    """Simulate the phonocardiogram of one patient, on the CPU.

    Args:
        duration: In seconds.
        fs: The sampling rate in hertz.
        seed: Picks the patient.
        heart_rate: In beats a minute; by default the seed picks it.
        label: `normal`, `systolic_murmur` or `diastolic_murmur`.
        noise: The background's deviation, where S1 peaks at about 1.

    Returns:
        The signal, with its states.
    """
    check_choice("label", label, ("normal", *_MURMUR_STATES))
    rng = np.random.default_rng(seed)
    cycles = _cycle_times(duration, 60 / (heart_rate or rng.uniform(60, 150)), rng)
    time = np.arange(round(duration * fs)) / fs
    signal = _sounds(time, cycles[:, 0:2], 1.0, rng.uniform(45, 70), rng)
    signal += _sounds(time, cycles[:, 2:4], rng.uniform(0.4, 1.1), rng.uniform(70, 110), rng)
    breathing = 1 + 0.3 * np.sin(2 * np.pi * rng.uniform(0.2, 0.5) * time)
    frequency = np.fft.rfftfreq(len(time), 1 / fs)
    signal += noise * breathing * _noise(1 / np.hypot(60, frequency), len(time), rng)
    samples = torch.from_numpy(signal).float()
    if label != "normal":
        samples = add_murmur(samples, fs, torch.from_numpy(cycles), label, seed=seed)
    whole = cycles[(cycles[:, 0] >= 0) & (cycles[:, 4] <= duration)]
    rows = np.stack([whole[:, :4], whole[:, 1:], np.tile(np.arange(4), (len(whole), 1))], -1)
    return SimulatedHeartSounds(samples, fs, torch.from_numpy(rows.reshape(-1, 3)))


def add_murmur(
    signal: Tensor, fs: float, cycles: Tensor, label: str, *, seed: int, faintest: float = 10
) -> Tensor:
    """Add a murmur of random pitch, shape and loudness to each of the `(n, 5)` cycles.

    It peaks from `faintest` to 26 dB above the recording's own background in the murmur's band.
    """
    rng = np.random.default_rng([seed, 1])
    samples, state = signal.detach().cpu().double().numpy(), _MURMUR_STATES[label]
    frequency = np.fft.rfftfreq(len(samples), 1 / fs).clip(min=1)
    octaves = np.log2(frequency / np.exp(rng.uniform(np.log(90), np.log(300))))
    band = np.exp(-0.5 * (octaves / rng.uniform(0.5, 0.9)) ** 2)
    # Early and fading, as in a leaking valve; swelling, as in a narrow one; or level throughout.
    peak, final = rng.choice([(0.05, 0.1), (0.05, 0.1), (0.45, 0.2), (0.1, 0.9)])
    extent = rng.uniform(0.5, 1.0) if label == "systolic_murmur" else rng.uniform(0.45, 0.85)
    start, stop = cycles[:, state : state + 2].detach().cpu().double().numpy().T
    knots = start[:, None] + (stop - start)[:, None] * extent * np.array([-0.1, peak, 0.9, 1])
    heights = np.array([0, 1, final, 0]) * rng.lognormal(0, 0.15, (len(knots), 1))
    shape = np.interp(np.arange(len(samples)) / fs, knots.ravel(), heights.ravel())
    gain = _background(samples, band, fs) * 10 ** (rng.uniform(faintest, 26) / 20)
    return signal + torch.from_numpy(gain * shape * _noise(band, len(samples), rng)).to(signal)


def _cycle_times(duration: float, period: float, rng: np.random.Generator) -> np.ndarray:
    """`(cycles, 5)` starts of the states and end of the cycle. Breathing varies diastole."""
    count = int(1.2 * duration / period) + 3
    breath = np.sin(2 * np.pi * 0.3 * period * np.arange(count) + rng.uniform(0, 2 * np.pi))
    periods = period * (1 + rng.uniform(0.01, 0.07) * breath + rng.normal(0, 0.01, count))
    starts = np.cumsum(periods) - periods - rng.uniform(0, period)
    interval = min(rng.uniform(0.29, 0.35) * period**0.5, 0.48 * period)
    first, second = min(0.2 * period, 0.12), min(0.16 * period, 0.1)
    closure = interval + (first - second) / 2
    return np.column_stack(
        [starts[:, None] + [0, first, closure, closure + second], starts + periods]
    )


def _sounds(
    time: np.ndarray, spans: np.ndarray, height: float, pitch: float, rng: np.random.Generator
) -> np.ndarray:
    """In each span, two valves that close in quick succession, each a short falling tone."""
    cycle = (np.searchsorted(spans[:, 0], time, side="right") - 1).clip(min=0)
    width = spans[0, 1] - spans[0, 0]
    sound = np.zeros_like(time)
    for moment, share, tone in ((0.42, 1.0, pitch), (0.6, 0.5, pitch * rng.uniform(1.2, 1.6))):
        lag = time - spans[cycle, 0] - moment * width
        wave = np.sin(2 * np.pi * tone * lag * (1 - 2 * lag) + rng.uniform(0, 2 * np.pi))
        sound += share * np.exp(-0.5 * (lag / (0.14 * width)) ** 2) * wave
    return height * rng.lognormal(0, 0.1, len(spans))[cycle] * sound


def _noise(spectrum: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    coloured = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * spectrum, length)
    return coloured / coloured.std()


def _background(samples: np.ndarray, band: np.ndarray, fs: float) -> float:
    """The amplitude in `band` during the quieter 50 ms stretches."""
    inside, width = np.fft.irfft(np.fft.rfft(samples) * band, len(samples)), round(0.05 * fs)
    levels = inside[: len(inside) // width * width].reshape(-1, width).std(1)
    return max(np.quantile(levels, 0.25), 0.005 * np.quantile(levels, 0.9))
