"""A heart's waves: cut them from recordings, make others of them, and lay them into leads."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from ecg_torch.training.synthesis.excerpt import FS, drift, impulses, log_uniform, sign
from ecg_torch.training.synthesis.labelled import LabelledExcerpt, centres_of_energy

_BEFORE, _AFTER = round(0.32 * FS), round(0.56 * FS)  # a whole beat, around its QRS's centre
_BEAT_S = np.arange(-_BEFORE, _AFTER) / FS
_QRS_END_S = 0.06  # what follows is repolarisation, which follows the rate
_NARROW_S = 0.11  # no paced complex is narrower
_CALM = 0.07  # of the steepest slope: the QRS has not begun


class Wave(NamedTuple):
    """`(leads, samples)` that start and end at zero, at seconds from the centre of their QRS."""

    x: np.ndarray
    time: np.ndarray
    may_be_paced: bool = False

    @classmethod
    def cut(cls, leads: np.ndarray, start: float, stop: float, centre: float) -> "Wave":
        samples = np.arange(max(0, int(start)), min(int(stop), leads.shape[1]))
        return cls(_levelled(leads[:, samples]), (samples - centre) / FS)

    def at(self, time: np.ndarray) -> np.ndarray:
        return np.array([np.interp(time, self.time, lead) for lead in self.x])

    def scaled(self, heights: Any) -> "Wave":
        return Wave(heights * self.x / (np.ptp(self.x, axis=1, keepdims=True) + 1e-9), self.time)

    def widened(self, factor: float) -> "Wave":
        """Stretch the QRS. What follows it only moves."""
        return self._replace(time=self.time + (factor - 1) * self.time.clip(max=_QRS_END_S))


class Heart(NamedTuple):
    """Some of a patient's P waves and conducted QRS-T, as they are at the interval `rr`.

    `scatter` is that of the height from beat to beat, and `f_waves` scales those of AF and flutter.
    `is_wide` is 1, 0 or NaN. Repolarisation lasts as the interval to the `qt_power`, much as Bazett
    found. PR shortens by `pr_slope` seconds for each second that an interval is under 0.7 s.
    `circuit(leads, length, rate, rng)` draws its flutter, if that is no plain sawtooth.
    `strain` is what a fast rate adds to each conducted complex.
    """

    atrial: Sequence[Wave]
    ventricular: Sequence[Wave]
    rr: float = 1.0
    scatter: float = 0.02
    f_waves: float = 1.0
    is_wide: float = np.nan
    qt_power: float = 0.55
    pr_slope: float = 0.0
    circuit: Callable[[int, int, float, Generator], np.ndarray] | None = None
    strain: Wave | None = None


def median_heart(excerpt: LabelledExcerpt, chosen: np.ndarray) -> Heart:
    """The median of the `chosen` beats, taken apart at the onset of its QRS."""
    rr = float(np.median(np.diff(excerpt.beats)))
    offsets, time = np.arange(-_BEFORE, _AFTER), np.arange(excerpt.leads.shape[1])
    places = excerpt.beats[chosen][:40, None] + offsets
    beat = np.stack([np.median(np.interp(places, time, lead), axis=0) for lead in excerpt.leads])
    slope = np.abs(np.diff(gaussian_filter1d(beat, 1), axis=1)).sum(axis=0)
    earliest, latest = _BEFORE - round(0.12 * FS), _BEFORE - round(0.04 * FS)
    calm = np.flatnonzero(slope[earliest:latest] < _CALM * slope.max())
    onset = earliest + (calm[-1] - 1 if len(calm) else 0)
    # At a fast rate the waves are cut short of the neighbours'.
    first = np.clip(_BEFORE - 0.4 * rr, 0, onset - 10)
    last = _BEFORE + np.clip(0.65 * rr, 0.2 * FS, _AFTER)
    atrial = Wave.cut(beat, first, onset + 1, _BEFORE)
    return Heart([atrial], [Wave.cut(beat, onset, last, _BEFORE)], rr / FS)


def marked_hearts(leads: np.ndarray, marks: np.ndarray) -> list[Heart]:
    """One of each lead, cut at the `(beats, 9)` onsets, peaks and offsets, negative if absent.

    The time of a P wave counts from its own peak, so that it can be given any PR interval.
    """
    atrial = marks[(marks[:, :3] >= 0).all(axis=1), :3]
    whole = marks[(marks[:, [3, 5, 8]] >= 0).all(axis=1)][:, [3, 5, 8]]
    hearts, are_wide = [], whole[:, 1] - whole[:, 0] >= _NARROW_S * FS
    for lead in leads if len(whole) else ():
        height = np.median([np.ptp(lead[int(on) : int(off) + 2]) for on, off, _ in whole])
        x, centres = lead[None] / max(height, 1e-9), centres_of_energy(lead, whole[:, :2].mean(1))
        complexes = [
            Wave.cut(x, on - 3, end + 6, at)._replace(may_be_paced=is_wide)
            for (on, _, end), at, is_wide in zip(whole, centres, are_wide, strict=True)
        ]
        p_waves = [Wave.cut(x, on - 2, off + 4, at) for on, at, off in atrial]
        hearts.append(Heart(p_waves, complexes))
    return hearts


def isolated_beats(excerpt: LabelledExcerpt, label: int) -> list[Wave]:
    """Up to twelve beats of that class that no neighbour's complex overlaps."""
    beats = excerpt.beats
    is_clear = (np.diff(beats, prepend=0) > 0.45 * FS) & (np.diff(beats, append=0) > 0.7 * FS)
    found = beats[is_clear & (excerpt.allowed == label)]
    some = found[:: 1 + len(found) // 12]
    return [Wave.cut(excerpt.leads, at - 0.14 * FS, at + 0.48 * FS, at) for at in some]


def lay(x: np.ndarray, wave: Wave, times: np.ndarray, sizes: Any = 1.0, pace: Any = 1.0) -> None:
    """Add the wave to the `(leads, time)` at each of the samples. `pace` stretches its ST-T."""
    sizes = sizes * np.ones((len(x), len(times)))
    shows = sizes.any(axis=0) & (times > -2 * FS) & (times < x.shape[1] + FS)
    if not shows.any():
        return
    times, pace = times[shows, None], (pace * shows)[shows, None]
    first, last = wave.time[[0, -1]] * FS
    places = times.astype(int) + np.arange(int(first) - 1, int(last * max(1, pace.max())) + 2)
    own = (places - times) / FS
    own += np.maximum(own - _QRS_END_S, 0) * (1 / pace - 1)
    inside = (places >= 0) & (places < x.shape[1])
    for lead, values in zip(x, sizes[:, shows, None] * wave.at(own), strict=True):
        lead += np.bincount(places[inside], values[inside], len(lead))


def aberrant(wave: Wave, widening: float, turn: float, rng: Generator) -> Wave:
    """A QRS that is wider, and conducted otherwise: each lead turns by about `turn` radians."""
    angles = rng.normal(0, turn, (len(wave.x), 1))
    qrs = wave.x * np.exp(-((wave.time / 0.075) ** 6))
    change = (np.cos(angles) - 1) * qrs + np.sin(angles) * _slope(gaussian_filter1d(qrs, 1))
    return Wave(_levelled(wave.x + change), wave.time).widened(widening)


def bundle_branch_block(own: Wave, rng: Generator) -> Wave:
    """Slow throughout, as on the left; or, as on the right, with a quick start and a late lobe."""
    if rng.random() < 0.5:
        return aberrant(own, rng.uniform(1.25, 1.9), rng.uniform(0.4, 1.1), rng)
    lobe = np.exp(-(((own.time - rng.uniform(0.04, 0.07)) / rng.uniform(0.02, 0.035)) ** 2))
    t_wave = np.exp(-(((own.time - rng.uniform(0.22, 0.3)) / 0.07) ** 2))
    heights = np.array([[sign(rng) * rng.uniform(0.25, 1) * np.ptp(lead)] for lead in own.x])
    late = heights * (lobe - rng.uniform(0.1, 0.4) * t_wave)
    return Wave(_levelled(aberrant(own, 1, 0.3, rng).x + late), own.time)


def st_shift(own: Wave, rng: Generator) -> Wave:
    """The ST segment of an overworked heart sinks or rises, which makes its QRS look wider."""
    bell = np.exp(-(((own.time - rng.uniform(0.1, 0.17)) / rng.uniform(0.06, 0.1)) ** 2))
    heights = rng.normal(0, 0.2, (len(own.x), 1)) * np.ptp(own.x, axis=1, keepdims=True)
    return Wave(_levelled(heights * bell), own.time)


def ventricular_focus(own: Wave, rng: Generator, time: np.ndarray = _BEAT_S) -> Wave:
    """A new focus from the patient's own complex: wider, turned, and with an opposed T wave."""
    leads = (len(own.x), 1)
    qrs = Wave(own.x * np.exp(-((own.time / 0.09) ** 4)), own.time)
    wide, angles = qrs.at(time / rng.uniform(1.15, 2.2)), rng.normal(0, 1.3, leads)
    turned = Wave(np.cos(angles) * wide + np.sin(angles) * _slope(wide), time)
    x = turned.scaled(rng.lognormal(0.1, 0.4, leads)).x
    bell = np.exp(-(((time - rng.uniform(0.22, 0.32)) / rng.uniform(0.06, 0.1)) ** 2))
    return Wave(x - rng.uniform(0.3, 1.1) * x.sum(axis=1, keepdims=True) * bell / bell.sum(), time)


def atrial_focus(own: Wave, rng: Generator, shifts: tuple[float, float], biphasic: bool) -> Wave:
    """Another P wave: later by seconds between the `shifts`, and smaller or inverted."""
    leads, shift = (len(own.x), 1), rng.uniform(*shifts)
    x = rng.uniform(-0.8, 1.2, leads) * own.x
    if biphasic:
        x = _levelled(x + rng.normal(0, 0.4, leads) * _slope(gaussian_filter1d(own.x, 3)))
    return Wave(x, own.time + shift)


def flutter_waves(length: int, rng: Generator, rate: float | None = None) -> np.ndarray:
    """A sawtooth of any lean and roundness, from faint to taller than the QRS."""
    phase = np.arange(length) * (rate or rng.uniform(220, 340)) / (60 * FS) + rng.random()
    teeth = np.interp(phase % 1, [0, rng.uniform(0.15, 0.85), 1], [-0.5, 0.5, -0.5])
    return 1.2 * rng.uniform(0.25, 1) ** 2 * gaussian_filter1d(teeth, log_uniform(rng, 0.3, 5))


def flutter_circuit(leads: int, length: int, rate: float, rng: Generator) -> np.ndarray:
    """One circuit from several sides: a sawtooth in some leads, separate waves in others, and next
    to nothing in a few."""
    phase = np.arange(length) * rate / (60 * FS)
    phase += rng.uniform(0, 0.04) * drift(length, 1.5, rng)
    size, cycle, waves = log_uniform(rng, 0.06, 0.4), np.arange(64) / 64, []
    for lead in range(leads):
        shape = np.interp(cycle, [0, rng.uniform(0.15, 0.85), 1], [0, 1, 0])
        if rng.random() < 0.35:
            shape = np.exp(-(((cycle - 0.5) / rng.uniform(0.12, 0.25)) ** 2))
        shape = gaussian_filter1d(shape, rng.uniform(1, 5), mode="wrap")
        overtones = np.array([2, 3])[:, None] * cycle + rng.random((2, 1))
        shape += rng.normal(0, [0.12, 0.06]) @ np.sin(2 * np.pi * overtones)
        height = size * sign(rng) * (rng.uniform(0.7, 1.3) if lead == 0 else rng.uniform(0.1, 1.3))
        wave = np.interp(phase + rng.random(), cycle, shape - shape.mean(), period=1)
        waves.append(height * wave / np.ptp(shape))
    return np.array(waves)[rng.permutation(leads)] * np.exp(0.08 * drift(length, 2, rng))


def fibrillatory_waves(length: int, rng: Generator) -> np.ndarray:
    """4.5 to 8 Hz with an overtone, and with a wandering frequency and height."""
    phase = np.cumsum(rng.uniform(4.5, 8) + 0.8 * drift(length, 0.3, rng)) * 2 * np.pi / FS
    wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
    return log_uniform(rng, 0.01, 0.2) * np.exp(0.35 * drift(length, 0.5, rng)) * wave


def pacing_spikes(length: int, at: np.ndarray, rng: Generator) -> np.ndarray:
    """Spikes as recorders show them: of any height, smeared, often with a recharge tail."""
    heights = log_uniform(rng, 0.3, 8) * sign(rng) * rng.lognormal(0, rng.uniform(0, 0.3), len(at))
    spikes = gaussian_filter1d(impulses(length, at, heights), rng.uniform(0.2, 0.9))
    decay = np.exp(-1 / (log_uniform(rng, 0.004, 0.06) * FS))
    tail = rng.uniform(-1, 0.7) * (1 - decay) * (rng.random() < 0.6)
    return spikes + lfilter([0, tail], [1, -decay], spikes)


def _levelled(x: np.ndarray) -> np.ndarray:
    ramp = np.arange(x.shape[1]) / (x.shape[1] - 1)
    return x - x[:, :1] * (1 - ramp) - x[:, -1:] * ramp


def _slope(x: np.ndarray) -> np.ndarray:
    """Each lead's slope, as large as the lead: about what a lead at right angles would show."""
    slope = np.gradient(x, axis=1)
    return slope * x.std(axis=1, keepdims=True) / (slope.std(axis=1, keepdims=True) + 1e-9)
