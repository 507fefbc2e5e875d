"""Simulate abdominal leads: a mother's ECG, a smaller and faster fetal one, and noise."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.simulate.heartbeats import draw_heartbeats

_FETAL_SPEED = 1.8  # a fetal beat is an adult's, played this much faster
_ABDOMINAL_GAIN = 0.1


class SimulatedAbdomen(NamedTuple):
    """What `simulate_abdomen` made.

    Attributes:
        signal: `(leads, time)` mV.
        fs: The sampling rate in hertz.
        beats: The samples of the fetal R peaks.
        maternal_beats: Those of the mother's.
        fetal: The fetal part of the signal.
    """

    signal: Tensor
    fs: float
    beats: Tensor
    maternal_beats: Tensor
    fetal: Tensor


def simulate_abdomen(
    duration: float,
    fs: float,
    *,
    seed: int,
    n_leads: int = 4,
    heart_rate: float | None = None,
    maternal_heart_rate: float | None = None,
    fetal_size: float = 0.2,
    noise: float = 0.02,
    mains: float = 50.0,
    premature: float = 0.0,
) -> SimulatedAbdomen:
    """Simulate the abdominal leads of one pregnancy, on the CPU.

    Args:
        duration: In seconds.
        fs: The sampling rate in hertz.
        seed: Picks the pregnancy.
        n_leads: The number of leads.
        heart_rate: The fetus's, in beats a minute; by default 120 to 160.
        maternal_heart_rate: The mother's; by default the seed picks it.
        fetal_size: Relative to the mother's QRS.
        noise: Its deviation, relative to the same. Wander and hum scale with it.
        mains: The hum's frequency in hertz.
        premature: The share of fetal beats that are atrial ectopics.

    Returns:
        The signal, with both hearts' beats.

    Examples:
        >>> simulate_abdomen(10, 500, seed=0).signal.shape
        torch.Size([4, 5000])
    """
    generator = torch.Generator().manual_seed(seed)

    def uniform(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, device="cpu")

    rate = heart_rate or 120 + 40 * float(uniform(1))
    mother = draw_heartbeats(
        duration, fs, seed=2 * seed, heart_rate=maternal_heart_rate, n_leads=n_leads
    )
    fetus = draw_heartbeats(
        mother.signal.shape[1] / fs * _FETAL_SPEED,
        fs / _FETAL_SPEED,
        seed=2 * seed + 1,
        heart_rate=rate / _FETAL_SPEED,
        beat_mix={"N": 1 - premature, "A": premature} if premature else None,
        n_leads=n_leads,
    )
    maternal, fetal = torch.from_numpy(mother.signal), torch.from_numpy(fetus.signal)
    fetal = fetal * fetal_size * (0.4 + uniform(n_leads, 1)) * _ABDOMINAL_GAIN
    angle = torch.arange(fetal.shape[1], dtype=torch.float64, device="cpu") * (2 * math.pi / fs)
    background = torch.randn(fetal.shape, generator=generator, device="cpu")
    for height, hertz in ((20, 0.25), (3, mains)):
        background += height * torch.sin(hertz * angle + 2 * math.pi * uniform(n_leads, 1))
    signal = (maternal + noise * background) * _ABDOMINAL_GAIN + fetal
    beats, maternal_beats = torch.from_numpy(fetus.samples), torch.from_numpy(mother.samples)
    return SimulatedAbdomen(signal, float(fs), beats, maternal_beats, fetal)
