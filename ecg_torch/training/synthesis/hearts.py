"""Take a patient's beat apart into its waves, and lay waves down at other times."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from ecg_torch.training.synthesis.excerpt import FS, log_uniform, sign
from ecg_torch.training.synthesis.labelled import LabelledExcerpt

_BEFORE, _AFTER = round(0.32 * FS), round(0.56 * FS)
_QRS_END = 0.06 * FS  # what follows is repolarisation, which follows the rate


class Wave(NamedTuple):
    """`(leads, samples)` that start and end at zero. `at` is the centre of its beat's QRS."""

    x: np.ndarray
    at: float

    @property
    def offsets(self) -> np.ndarray:
        return np.arange(self.x.shape[1]) - self.at


class Heart(NamedTuple):
    """A patient's P wave and QRS-T, as they are at the interval `rr` in seconds."""

    atrial: Wave
    ventricular: Wave
    rr: float


def take_apart(lesson: LabelledExcerpt, chosen: np.ndarray) -> Heart:
    """The median of the `chosen` beats."""
    rr = float(np.median(np.diff(lesson.beats)))
    offsets, time = np.arange(-_BEFORE, _AFTER), np.arange(lesson.leads.shape[1])
    places = lesson.beats[chosen][:40, None] + offsets
    beat = np.stack([np.median(np.interp(places, time, lead), axis=0) for lead in lesson.leads])
    slope = np.abs(np.diff(gaussian_filter1d(beat, 1), axis=1)).sum(axis=0)
    earliest, latest = _BEFORE - round(0.12 * FS), _BEFORE - round(0.04 * FS)
    calm = np.flatnonzero(slope[earliest:latest] < 0.07 * slope.max())
    onset = earliest + (calm[-1] - 1 if len(calm) else 0)
    first = int(np.clip(_BEFORE - 0.4 * rr, 0, onset - 10))
    last = _BEFORE + int(np.clip(0.65 * rr, 0.2 * FS, _AFTER))
    atrial, ventricular = levelled(beat[:, first : onset + 1]), levelled(beat[:, onset:last])
    return Heart(Wave(atrial, _BEFORE - first), Wave(ventricular, _BEFORE - onset), rr / FS)


def background(lesson: LabelledExcerpt, heart: Heart, length: int) -> np.ndarray:
    """The noise and wander that the lesson's beats lie on, mirrored up to that length."""
    rest, time = lesson.leads.astype(float), np.arange(lesson.leads.shape[1])
    for wave in (heart.atrial, heart.ventricular):
        lay(rest, wave, lesson.beats, -1.0)
    is_calm = np.ones(len(time), bool)
    around = lesson.beats[:, None].astype(int) + np.arange(-FS // 12, FS // 11)
    is_calm[around.clip(0, len(time) - 1)] = False
    first, last = int(lesson.beats[0]), int(lesson.beats[-1])
    rest = np.stack([np.interp(time, time[is_calm], lead[is_calm]) for lead in rest])[:, first:last]
    return np.pad(rest, ((0, 0), (0, max(0, length - rest.shape[1]))), "reflect")[:, :length]


def lay(x: np.ndarray, wave: Wave, times: np.ndarray, sizes: Any = 1.0, pace: Any = 1.0) -> None:
    """Add the wave to the `(leads, time)` at each of the times. `pace` stretches repolarisation."""
    offsets, pace = wave.offsets, np.broadcast_to(pace, times.shape)[:, None]
    grid = np.arange(np.floor(offsets[0]), max(offsets[-1], offsets[-1] * pace.max(initial=1)) + 2)
    places = times[:, None].astype(int) + grid.astype(int)
    own = places - times[:, None]
    own = own + (own - _QRS_END).clip(min=0) * (1 / pace - 1)
    inside = (places >= 0) & (places < x.shape[1])
    sizes = np.broadcast_to(sizes, (len(x), len(times)))
    for lead, shape, size in zip(x, wave.x, sizes, strict=True):
        values = size[:, None] * np.interp(own, offsets, shape)
        lead += np.bincount(places[inside], values[inside], len(lead))


def levelled(x: np.ndarray) -> np.ndarray:
    return x - np.linspace(x[:, 0], x[:, -1], x.shape[1], axis=1)


def reshaped(wave: Wave, widening: float, turn: Any) -> Wave:
    """A QRS that is wider, and conducted otherwise: `turn` mixes each lead with its slope."""
    offsets = wave.offsets
    grid = np.arange(np.floor(offsets[0] * widening), offsets[-1] + _QRS_END * (widening - 1) + 1)
    core = grid.clip(max=_QRS_END * widening)
    x = np.stack([np.interp(core / widening + grid - core, offsets, lead) for lead in wave.x])
    qrs = x * np.exp(-((grid / (0.075 * FS * widening)) ** 6))
    slope, turn = np.gradient(gaussian_filter1d(qrs, 1), axis=1), np.reshape(turn, (-1, 1))
    slope *= qrs.std(axis=1, keepdims=True) / (slope.std(axis=1, keepdims=True) + 1e-9)
    return Wave(levelled(x + (np.cos(turn) - 1) * qrs + np.sin(turn) * slope), -grid[0])


def ventricular_focus(own: Wave, rng: Generator) -> Wave:
    """A new focus from the patient's own complex: wider, turned, and with an opposed T wave."""
    wide = reshaped(own, rng.uniform(1.25, 2.3), rng.normal(0, 1.4, len(own.x)))
    time = wide.offsets / FS
    qrs = wide.x * np.exp(-((time / 0.12) ** 6))
    qrs *= rng.lognormal(0.1, 0.45, (len(qrs), 1)) / (np.ptp(qrs, axis=1, keepdims=True) + 1e-9)
    bell = np.exp(-(((time - rng.uniform(0.2, 0.3)) / rng.uniform(0.06, 0.1)) ** 2))
    t_wave = rng.uniform(0.3, 1.1) * qrs.sum(axis=1, keepdims=True) * bell / bell.sum()
    return Wave(levelled(qrs - t_wave), wide.at)


def atrial_focus(own: Wave, rng: Generator) -> Wave:
    """Another P wave: at another distance, and smaller, inverted or biphasic."""
    count = len(own.x)
    slope = np.gradient(gaussian_filter1d(own.x, 3), axis=1)
    slope *= own.x.std(axis=1, keepdims=True) / (slope.std(axis=1, keepdims=True) + 1e-9)
    x = rng.uniform(-0.9, 1.2, (count, 1)) * own.x + rng.normal(0, 0.4, (count, 1)) * slope
    return Wave(levelled(x), own.at + rng.uniform(-0.04, 0.06) * FS)


def borrowed(wave: Wave, count: int, rng: Generator) -> Wave:
    """Another patient's complex in `count` leads, at a size that suits this one."""
    x = wave.x[rng.permutation(max(count, len(wave.x)))[:count] % len(wave.x)]
    sizes = np.array([[sign(rng) * log_uniform(rng, 0.5, 2.6)] for _ in range(count)])
    scaled = Wave(sizes * x / (np.ptp(x, axis=1, keepdims=True) + 1e-9), wave.at)
    return reshaped(scaled, rng.uniform(0.9, 1.15), rng.normal(0, 0.3, count))
