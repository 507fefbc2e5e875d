"""Recordings as training starts from them: band powers, with a state for each frame."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.detect.pcg.bands import FRAME_RATE, log_band_power
from ecg_torch.detect.pcg.network import NOISE
from ecg_torch.pipelines.pcg.sound import SOUND_RATE, prepare_sound
from ecg_torch.simulate.pcg import simulate_heart_sounds

UNKNOWN = -1
_MURMURS = {
    "normal": (0.0, 0.0),
    "systolic_murmur": (1.0, 0.0),
    "diastolic_murmur": (np.nan, 1.0),  # most have a systolic one too
    None: (np.nan, np.nan),
}
_SIMULATED_S = 10  # of a simulated heart or noise


class Clip(NamedTuple):
    """`log_power` is `(BANDS, frames)`. `murmurs` are systolic and diastolic: 0, 1 or NaN."""

    log_power: np.ndarray
    states: np.ndarray
    murmurs: tuple[float, float]


def read_clip(record: HeartSoundRecord) -> Clip:
    x = prepare_sound(record.open(), torch.empty(0))
    noise = torch.tensor([(*span, NOISE) for span in record.noise]).reshape(-1, 3)
    return _clip(x, torch.cat([record.annotation, noise]), record.label)


def simulated_clip(rng: Generator) -> Clip:
    label = str(rng.choice(["normal", "normal", "normal", "systolic_murmur", "diastolic_murmur"]))
    seed = int(rng.integers(10**6, 10**9))
    rate = float(np.exp(rng.uniform(np.log(38), np.log(205))))
    noise = float(np.exp(rng.uniform(np.log(0.002), np.log(0.1))))
    x, _, rows = simulate_heart_sounds(
        _SIMULATED_S, seed=seed, heart_rate=rate, label=label, noise=noise
    )
    return _clip(x, rows, label)


def noise_clip(rng: Generator) -> Clip:
    """No heart: breath or rubbing, knocks, a voice or a machine, over a steady background."""
    time = np.arange(_SIMULATED_S * SOUND_RATE) / SOUND_RATE

    def curve(every_s: float) -> np.ndarray:
        knots = rng.standard_normal(int(_SIMULATED_S / every_s) + 2)
        return np.interp(time / every_s, np.arange(len(knots)), knots)

    def band(centre: float, octaves: float) -> np.ndarray:
        hertz = np.fft.rfftfreq(len(time), 1 / SOUND_RATE).clip(min=1)
        gain = np.exp(-0.5 * (np.log2(hertz / centre) / octaves) ** 2)
        x = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(time))) * gain)
        return x / x.std()

    kind, centre = rng.integers(5), np.exp(rng.uniform(np.log(30), np.log(500)))
    x = band(centre, np.exp(rng.uniform(np.log(0.15), np.log(3))))
    if kind == 1:
        x *= np.exp(rng.uniform(0.3, 1.5) * curve(np.exp(rng.uniform(np.log(0.08), np.log(1.2)))))
    elif kind == 2:
        knocks, decay = np.zeros(len(time)), rng.uniform(0.005, 0.05)
        for at in rng.uniform(0, _SIMULATED_S, rng.integers(2, 3 * _SIMULATED_S)):
            knocks += rng.lognormal(0, 0.6) * np.exp(-np.abs(time - at) / decay).round(5)
        x *= knocks
    elif kind == 3:
        phase = 2 * np.pi * np.cumsum(rng.uniform(90, 300) * np.exp(0.1 * curve(0.3))) / SOUND_RATE
        voice = sum(np.sin(k * phase) * rng.random() / k for k in range(1, 6))
        x = voice * curve(rng.uniform(0.1, 0.4)).clip(min=0)
    elif kind == 4:
        swell = 1 + rng.random() * np.sin(rng.uniform(1, 15) * time)
        x = np.sin(2 * np.pi * centre * time) * swell
    x = x / x.std() + np.exp(rng.uniform(-5, -1)) * band(rng.uniform(30, 200), rng.uniform(1, 4))
    return _clip(torch.from_numpy(x).float(), torch.tensor([[0, _SIMULATED_S, NOISE]]), None)


def _clip(x: Tensor, rows: Tensor, label: str | None) -> Clip:
    log_power = log_band_power(x / x.abs().max().clamp(min=1e-30), SOUND_RATE).numpy()
    states = np.full(log_power.shape[1], UNKNOWN)
    for start, end, state in rows.tolist():
        states[max(0, round(start * FRAME_RATE)) : round(end * FRAME_RATE)] = state
    return Clip(log_power, states, _MURMURS[label])
