"""Vary a clip's band powers: another heart's tempo, a murmur, noise, and another stethoscope."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.detect.pcg.bands import BAND_RATE, BANDS, FRAME_RATE, log_band_power
from ecg_torch.detect.pcg.hsmm import DIASTOLE, S1, S2, SYSTOLE
from ecg_torch.detect.pcg.network import NOISE
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.training.pcg.network.clips import Clip

_OCTAVES = np.log2(BANDS)[:, None]
_DB = np.log(10) / 10  # in log power
_HISS_S = 60
# Where in its phase a murmur starts, peaks and ends, and how loud it ends.
_SYSTOLIC_SHAPES = (
    (-0.1, 0.45, 1.0, 0.1),
    (-0.2, 0.1, 1.15, 0.9),
    (-0.1, 0.2, 0.8, 0.1),
    (0.3, 0.9, 1.15, 0.9),
)
_DIASTOLIC_SHAPES = ((-0.1, 0.05, 0.7, 0.1), (-0.1, 0.05, 0.9, 0.2), (0.1, 0.3, 1.0, 0.7))


class Variation:
    """Holds the noise that is mixed in. Independent sounds add in power."""

    def __init__(self, noises: Sequence[Clip], rng: Generator) -> None:
        white = torch.from_numpy(rng.standard_normal(_HISS_S * BAND_RATE)).float()
        hiss = log_band_power(white, BAND_RATE).numpy()
        self.white, self.hiss = hiss, hiss - hiss.mean(axis=1, keepdims=True)
        self.noise = np.concatenate([clip.log_power for clip in noises], axis=1)

    def __call__(self, clip: Clip, length: int, rng: Generator) -> Clip:
        """`length` frames."""
        clip = _retimed(clip, length, rng)
        clip = clip._replace(log_power=_repitched(clip.log_power, rng))
        clip = _scrambled(clip, rng) if rng.random() < 0.02 else clip
        is_sound = (clip.states == S1) | (clip.states == S2)
        if is_sound.any():
            x = _with_other_sounds(clip, rng)
            sounds = _quantile(x[:, is_sound], 0.8)
            background = _quantile(x, 0.3)
            clip, kind = clip._replace(log_power=x), rng.random()
            if clip.murmurs == (0, 0) and kind < 0.24:
                clip = self._with_murmur(
                    clip, SYSTOLE if kind < 0.17 else DIASTOLE, sounds, background, rng
                )
            clip = clip._replace(
                log_power=self._with_noise(clip.log_power, sounds, background, rng)
            )
        return clip._replace(log_power=self._recorded(clip.log_power, rng))

    def _with_murmur(
        self, clip: Clip, phase: int, sounds: np.ndarray, background: np.ndarray, rng: Generator
    ) -> Clip:
        runs = true_runs(torch.from_numpy(clip.states == phase)).numpy()
        if len(runs) < 2:
            return clip
        shapes = _SYSTOLIC_SHAPES if phase == SYSTOLE else _DIASTOLIC_SHAPES
        start, peak, end, last = shapes[rng.integers(len(shapes))]
        shares = np.sort(rng.normal([start, peak, end - 0.1, end], 0.05))
        knots = np.maximum.accumulate((runs[:, :1] + np.diff(runs) * shares).ravel())
        heights = np.array([0, 1, last, 0]) * rng.lognormal(0, 0.2, (len(runs), 1))
        envelope = np.interp(np.arange(len(clip.states)), knots, heights.ravel())
        centre = rng.uniform(np.log2(70), np.log2(330))
        spectrum = -(((_OCTAVES - centre) / rng.uniform(0.5, 1.2)) ** 2)
        row = np.abs(_OCTAVES - centre).argmin()
        faintest = max(background[row, 0] + 9 * _DB, sounds.max() - 27 * _DB)
        level = rng.uniform(faintest, max(faintest + 6 * _DB, sounds.max() + 2 * _DB))
        murmur = (
            level + spectrum + 2 * np.log(envelope + 1e-4) + _piece(self.hiss, len(envelope), rng)
        )
        murmurs = (float(phase == SYSTOLE), float(phase == DIASTOLE))
        return Clip(np.logaddexp(clip.log_power, murmur), clip.states, murmurs)

    def _with_noise(
        self, x: np.ndarray, sounds: np.ndarray, background: np.ndarray, rng: Generator
    ) -> np.ndarray:
        length = x.shape[1]
        if rng.random() < 0.3:
            level = np.minimum(background + rng.uniform(-5, 6) * _DB, sounds.max() - 12 * _DB)
            x = np.logaddexp(x, level + _response(rng) / 2 + _piece(self.hiss, length, rng))
        if rng.random() < 0.4:
            noise = _piece(self.noise, length, rng)
            loudest = _quantile(noise.max(axis=0), 0.95)
            x = np.logaddexp(x, noise - loudest + sounds.max() + rng.uniform(-28, -2) * _DB)
        return x

    def _recorded(self, x: np.ndarray, rng: Generator) -> np.ndarray:
        if rng.random() < 0.7:
            x = x + _response(rng)
        if rng.random() < 0.2:  # a low rate, or a filter
            x = x - rng.uniform(6, 40) * (_OCTAVES - np.log2(rng.uniform(250, 550))).clip(min=0)
        if rng.random() < 0.2:
            white = _piece(self.white, x.shape[1], rng)
            x = np.logaddexp(
                x,
                white
                - self.white[-1].mean()
                + _quantile(x.max(axis=0), 0.9)
                - rng.uniform(25, 55) * _DB,
            )
        if rng.random() < 0.15:
            x = x + uniform_filter1d(rng.normal(0, 10, x.shape[1]), FRAME_RATE, mode="wrap")
        return x.astype(np.float32)


def _quantile(x: np.ndarray, share: float) -> np.ndarray:
    return np.sort(x)[..., [int(share * x.shape[-1])]]


def _piece(log_power: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    start = rng.integers(log_power.shape[1] - length)
    return log_power[:, start : start + length]


def _response(rng: Generator) -> np.ndarray:
    """A tilt and a few resonances."""
    knots = np.linspace(_OCTAVES.min(), _OCTAVES.max(), 5)
    ripple = np.interp(_OCTAVES, knots, rng.normal(0, 3 * _DB, 5))
    return ripple + rng.normal(0.5 * _DB, 4.5 * _DB) * (_OCTAVES - _OCTAVES.mean())


def _with_other_sounds(clip: Clip, rng: Generator) -> np.ndarray:
    """With S1 or S2 nearer to the background, as at another site or with a stiff valve."""
    x = clip.log_power
    if rng.random() < 0.25:
        inside = uniform_filter1d(1.0 * (clip.states == rng.choice([S1, S2])), 5)
        above = (x - _quantile(x, 0.5)).clip(min=0)
        x = x - rng.uniform(0.1, 0.6) * inside * above
    return x


def _retimed(clip: Clip, length: int, rng: Generator) -> Clip:
    """Frames are left out or repeated, in the middle of each diastole and throughout."""
    count, marked = len(clip.states), np.flatnonzero(clip.states >= 0)
    first, last = (marked[0], marked[-1]) if len(marked) else (0, count)
    index = np.arange(count)
    if rng.random() < 0.45:
        usual, scatter, parts, done = rng.lognormal(0.12, 0.3), 0.4 * (rng.random() < 0.35), [], 0
        for start, stop in true_runs(torch.from_numpy(clip.states == DIASTOLE)).tolist():
            third = (stop - start) // 3
            wanted = min(rng.lognormal(np.log(usual), scatter) * (stop - start), 1.2 * FRAME_RATE)
            steps = np.arange(max(0, round(wanted) - (stop - start - third)) * (third > 0))
            to_and_fro = third - np.abs(steps % max(1, 2 * third) - third)
            parts += [index[done : start + third], start + third + to_and_fro]
            done = start + 2 * third
        index = np.concatenate([*parts, index[done:]])
        first, last = np.argmax(index >= first), np.argmax(index >= min(last, count - 1))
    speed = rng.lognormal(-0.03, 0.1)
    start = rng.uniform(first, max(first, last - speed * length))
    start = max(0, min(start, len(index) - speed * length))
    index = index[(start + speed * np.arange(length)).astype(int) % len(index)]
    return Clip(clip.log_power[:, index], clip.states[index], clip.murmurs)


def _repitched(x: np.ndarray, rng: Generator) -> np.ndarray:
    """A little higher or lower; or spread far up, as by a small chest piece or by clipping."""
    bands = np.arange(len(BANDS))
    if rng.random() < 0.7:
        return x[(bands + rng.choice([-2, -1, 0, 0, 0, 1, 2])).clip(0, bands[-1])]
    x = x[
        np.rint(rng.uniform(0.4, 0.9) * bands + rng.uniform(-1, 2)).astype(int).clip(0, bands[-1])
    ]
    usual = _quantile(x, 0.5)
    gains = np.linspace(rng.uniform(0.3, 1.1), rng.uniform(0.8, 1.5), len(bands))[:, None]
    return x + (gains - 1) * (x - usual).clip(min=0)


def _scrambled(clip: Clip, rng: Generator) -> Clip:
    """Heart sounds in pieces that keep no rhythm, so that noise is not told by its pitch alone."""
    count, size = len(clip.states), int(rng.integers(8, 20))
    starts = rng.integers(count, size=-(-count // size))
    index = (starts[:, None] + np.arange(size)).ravel()[:count] % count
    return Clip(clip.log_power[:, index], np.full(count, NOISE), (np.nan, np.nan))
