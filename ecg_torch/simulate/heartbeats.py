"""The waveform of a beating heart, which the adult and the fetal simulator share.

A beat is a sum of raised-cosine lobes. Each is zero outside its width, which makes the boundaries
exact, and has a direction in space, which makes the leads differ. A seed stands for a patient.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.recording import check_rate

_P, _Q, _R, _NOTCH, _S, _T, _SPIKE = range(7)
_QRS = slice(_Q, _T)
_CENTRE, _HALF_WIDTH, _HEIGHT = range(3)
_NONE = (0, 1, 0)
# Per lobe: centre and half width in ms from the R peak, and height in mV in the first lead.
# fmt: off
_SHAPES = {
    #      P                  Q                R              notch          S
    #      T                  pacing spike
    "N": [(-155, 50, 0.14),  (-28, 14, -0.1), (0, 26, 1.2),  _NONE,         (29, 18, -0.28),
          (250, 95, 0.3),    _NONE],
    "L": [(-175, 50, 0.12),  _NONE,           (0, 56, 1.0),  (52, 36, 0.6), _NONE,
          (290, 105, -0.32), _NONE],
    "R": [(-155, 50, 0.13),  (-26, 13, -0.1), (0, 25, 0.95), (78, 20, 0.2), (42, 38, -0.55),
          (275, 95, 0.22),   _NONE],
    "A": [(-125, 38, -0.1),  (-28, 14, -0.1), (0, 26, 1.2),  _NONE,         (29, 18, -0.28),
          (240, 92, 0.28),   _NONE],
    "V": [_NONE,             _NONE,           (0, 62, 1.6),  _NONE,         (68, 38, -0.5),
          (270, 125, -0.55), _NONE],
    "F": [(-135, 50, 0.14),  _NONE,           (0, 42, 1.35), _NONE,         (46, 26, -0.35),
          (260, 105, -0.12), _NONE],
    "/": [_NONE,             _NONE,           (0, 50, 1.0),  _NONE,         (70, 45, -0.75),
          (310, 115, 0.45),  (-56, 5, 0.8)],
}
# fmt: on
SYMBOLS = tuple(_SHAPES)
_PREMATURITY = {"A": 0.7, "V": 0.66, "F": 0.94}
_PAUSE_AFTER = {"A": 0.08, "V": 0.34, "F": 0.06}


class Heartbeats(NamedTuple):
    """A noise-free `(leads, time)` signal in mV, and its beats as `SimulatedEcg` describes them."""

    signal: np.ndarray
    samples: np.ndarray
    symbols: tuple[str, ...]
    waves: np.ndarray


def draw_heartbeats(
    duration: float,
    fs: float,
    *,
    seed: int,
    heart_rate: float | None,
    n_leads: int,
    beat_mix: Mapping[str, float] | None = None,
) -> Heartbeats:
    fs = check_rate(fs)
    if duration < 0 or n_leads < 1 or (heart_rate is not None and heart_rate <= 0):
        raise EcgTorchError("The duration, heart rate and number of leads must be positive.")
    rhythm_rng, shape_rng, lead_rng = np.random.default_rng(seed).spawn(3)
    period = 60 / (heart_rate or rhythm_rng.uniform(60, 90))
    mix = beat_mix or {"N": 1.0}
    times, kinds = _draw_rhythm(rhythm_rng, duration, period, mix)
    lobes = _draw_lobes(shape_rng, times, kinds, period, mix)
    lobes[..., :_HEIGHT] *= fs
    samples = np.round(times * fs).astype(np.int64)
    length = round(duration * fs)
    signal = _render(samples, lobes, _draw_lead_gains(lead_rng, n_leads)[:, kinds], length)
    symbols = tuple(SYMBOLS[kind] for kind in kinds)
    return Heartbeats(signal, samples, symbols, _wave_boundaries(samples, lobes, length))


def _draw_rhythm(
    rng: np.random.Generator, duration: float, period: float, mix: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's time in seconds and its index in `SYMBOLS`."""
    for symbol in mix:
        check_choice("beat type", symbol, SYMBOLS)
    shares = np.array([mix.get(symbol, 0.0) for symbol in SYMBOLS])
    if shares.min() < 0 or not shares.sum() > 0:
        raise EcgTorchError("The shares in beat_mix must be zero or more, and not all zero.")
    count = int(2 * duration / period) + 2
    kinds = rng.choice(len(SYMBOLS), count, p=shares / shares.sum())
    early = 1 - np.array([_PREMATURITY.get(symbol, 1.0) for symbol in SYMBOLS])[kinds]
    early *= rng.uniform(0.8, 1.15) * rng.uniform(0.85, 1.15, count)
    pause = np.roll(np.array([_PAUSE_AFTER.get(symbol, 0.0) for symbol in SYMBOLS])[kinds], 1)
    breathing = np.sin(np.arange(count) * rng.uniform(1.0, 1.6) + rng.uniform(0, 2 * np.pi))
    variation = rng.uniform(0.01, 0.04) * breathing + rng.normal(0, 0.012, count)
    variation[kinds == SYMBOLS.index("/")] *= 0.1
    intervals = period * (1 + variation) * np.where(early > 0, 1 - early, 1 + pause)
    intervals[0] = period / 2
    times = intervals.cumsum()
    inside = times < duration - period / 4
    return times[inside], kinds[inside]


def _draw_lobes(
    rng: np.random.Generator,
    times: np.ndarray,
    kinds: np.ndarray,
    period: float,
    mix: Mapping[str, float],
) -> np.ndarray:
    """Return `(beats, lobes, 3)`: centre and half width in seconds, and height in mV."""
    shapes = np.array(list(_SHAPES.values()), dtype=np.float64)
    normal, atrial, ventricular, fusion = (SYMBOLS.index(symbol) for symbol in "NAVF")
    # An atrial beat is conducted as the patient's other beats are, bundle branch block included.
    conducted = SYMBOLS.index(max("NLR", key=lambda symbol: mix.get(symbol, 0.0)))
    shapes[atrial, _Q:] = shapes[conducted, _Q:]
    shapes[..., :_HEIGHT] *= 1e-3 * rng.uniform(0.9, 1.1) * min(1.0, period / 0.45)
    heights = np.exp(rng.normal(0, 0.17, shapes.shape[:2]))
    heights[atrial, _Q:] = heights[conducted, _Q:]
    heights[fusion] = np.sqrt(heights[normal] * heights[ventricular])
    heights[:, _NOTCH] = heights[:, _S] = heights[:, _R] * rng.uniform(0.75, 1.2)
    shapes[..., _HEIGHT] *= heights * rng.uniform(0.7, 1.3)
    shapes[ventricular, :, _HEIGHT] *= rng.choice([1, 1, -1])
    shapes[:, _P, _CENTRE] *= rng.uniform(0.92, 1.15)
    shapes[:, _T, :_HEIGHT] *= np.sqrt(np.clip(period, 0.45, 1.2) / 0.85)

    lobes = shapes[kinds]
    breathing = 1 + 0.05 * np.sin(2 * np.pi * rng.uniform(0.2, 0.3) * times)
    lobes[..., _HEIGHT] *= breathing[:, None] * rng.normal(1, 0.03, lobes.shape[:2])
    lobes[..., :_HEIGHT] *= rng.normal(1, 0.015, (len(kinds), 1, 1))
    return lobes


def _draw_lead_gains(rng: np.random.Generator, n_leads: int) -> np.ndarray:
    """Return `(leads, beat types, lobes)`: each lobe's direction projected on each lead's axis."""
    directions = np.ones((len(SYMBOLS), _SPIKE + 1, 3))
    directions[..., 1:] = rng.normal(0, 0.35, (_SPIKE + 1, 2))
    for symbol in "V/":
        directions[SYMBOLS.index(symbol), :, 1:] += rng.normal(0, 0.4, 2)
    axes = rng.normal(0, 0.5, (n_leads, 3))
    axes[:, 0] = np.copysign(0.55 + np.abs(axes[:, 0]) / 2, axes[:, 0] + 0.25)
    axes[0] = (1, 0, 0)
    return np.einsum("la,kwa->lkw", axes, directions)


def _render(samples: np.ndarray, lobes: np.ndarray, gains: np.ndarray, length: int) -> np.ndarray:
    signal = np.zeros((len(gains), length), dtype=np.float32)
    for lobe in range(lobes.shape[1]):
        present = lobes[:, lobe, _HEIGHT] != 0
        if not present.any():
            continue
        centre, half_width, height = lobes[present, lobe].T[..., None]
        reach = int(half_width.max()) + 1
        offsets = np.round(centre).astype(np.int64) + np.arange(-reach, reach + 1)
        phase = np.clip((offsets - centre) / half_width, -1, 1)
        positions = samples[present, None] + offsets
        inside = (positions >= 0) & (positions < length)
        shape = height * (1 + np.cos(np.pi * phase)) / 2
        for lead, gain in zip(signal, gains[:, present, lobe, None], strict=True):
            np.add.at(lead, positions[inside], (gain * shape)[inside].astype(np.float32))
    return signal


def _wave_boundaries(samples: np.ndarray, lobes: np.ndarray, length: int) -> np.ndarray:
    centre, half_width, height = lobes.transpose(2, 0, 1)
    marks = np.stack([centre - half_width, centre, centre + half_width], axis=-1)
    marks[height == 0] = np.nan
    qrs = marks[:, _R].copy()
    qrs[:, 0] = np.nanmin(marks[:, _QRS, 0], axis=1)
    qrs[:, 2] = np.nanmax(marks[:, _QRS, 2], axis=1)
    waves = np.round(np.stack([marks[:, _P], qrs, marks[:, _T]], axis=1)) + samples[:, None, None]
    whole = (waves[..., :1] >= 0) & (waves[..., 2:] < length)
    return np.where(whole, waves, -1).astype(np.int64).reshape(-1, 9)
