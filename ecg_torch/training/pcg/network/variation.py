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
_HISS_S = 60  # of white noise, from which pieces are drawn
# The share of clips that gets each variation.
_RETIMED, _SPREAD_UP, _SCRAMBLED, _SOFTENED = 0.45, 0.3, 0.02, 0.25
_WITH_HISS, _WITH_NOISE = 0.3, 0.4
_COLOURED, _LOW_PASSED, _WITH_NOISE_FLOOR, _UNSTEADY = 0.7, 0.2, 0.2, 0.15
_IRREGULAR = 0.35  # of the retimed clips, as in atrial fibrillation
_WITH_MURMUR, _WITH_SYSTOLIC_MURMUR = 0.24, 0.17  # of the healthy clips
# Levels in dB, from faintest to loudest, against the heart sounds unless named otherwise.
_MURMUR_DB, _NOISE_DB, _FLOOR_BELOW_DB = (-27, 2), (-28, -2), (25, 55)
_MURMUR_OVER_BACKGROUND_DB, _HISS_OVER_BACKGROUND_DB, _LOUDEST_HISS_DB = 9, (-5, 6), -12
_SOUNDS_QUANTILE, _BACKGROUND_QUANTILE = 0.8, 0.3  # of a band's power in S1 and S2, and throughout
_MURMUR_HZ, _MURMUR_OCTAVES = (70, 330), (0.5, 1.2)  # the centre and the width of its spectrum
_CUTOFF_HZ, _ROLL_OFF = (250, 550), (6, 40)  # of a low-pass; the second in log power an octave
_LONGEST_DIASTOLE_S = 1.2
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
        clip = _scrambled(clip, rng) if rng.random() < _SCRAMBLED else clip
        is_sound = (clip.states == S1) | (clip.states == S2)
        if is_sound.any():
            x = _with_other_sounds(clip, rng)
            sounds = _quantile(x[:, is_sound], _SOUNDS_QUANTILE)
            background = _quantile(x, _BACKGROUND_QUANTILE)
            clip, kind = clip._replace(log_power=x), rng.random()
            if clip.murmurs == (0, 0) and kind < _WITH_MURMUR:
                phase = SYSTOLE if kind < _WITH_SYSTOLIC_MURMUR else DIASTOLE
                clip = self._with_murmur(clip, phase, sounds, background, rng)
            noisy = self._with_noise(clip.log_power, sounds, background, rng)
            clip = clip._replace(log_power=noisy)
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
        centre = rng.uniform(*np.log2(_MURMUR_HZ))
        spectrum = -(((_OCTAVES - centre) / rng.uniform(*_MURMUR_OCTAVES)) ** 2)
        row = np.abs(_OCTAVES - centre).argmin()
        faintest, loudest = (sounds.max() + level * _DB for level in _MURMUR_DB)
        faintest = max(background[row, 0] + _MURMUR_OVER_BACKGROUND_DB * _DB, faintest)
        level = rng.uniform(faintest, max(faintest + 6 * _DB, loudest))  # over 6 dB at least
        hiss = _piece(self.hiss, len(envelope), rng)
        murmur = level + spectrum + 2 * np.log(envelope + 1e-4) + hiss
        murmurs = (float(phase == SYSTOLE), float(phase == DIASTOLE))
        return Clip(np.logaddexp(clip.log_power, murmur), clip.states, murmurs)

    def _with_noise(
        self, x: np.ndarray, sounds: np.ndarray, background: np.ndarray, rng: Generator
    ) -> np.ndarray:
        length = x.shape[1]
        if rng.random() < _WITH_HISS:
            level = background + rng.uniform(*_HISS_OVER_BACKGROUND_DB) * _DB
            level = np.minimum(level, sounds.max() + _LOUDEST_HISS_DB * _DB)
            x = np.logaddexp(x, level + _response(rng) / 2 + _piece(self.hiss, length, rng))
        if rng.random() < _WITH_NOISE:
            noise = _piece(self.noise, length, rng)
            loudest = _quantile(noise.max(axis=0), 0.95)
            x = np.logaddexp(x, noise - loudest + sounds.max() + rng.uniform(*_NOISE_DB) * _DB)
        return x

    def _recorded(self, x: np.ndarray, rng: Generator) -> np.ndarray:
        if rng.random() < _COLOURED:
            x = x + _response(rng)
        if rng.random() < _LOW_PASSED:  # a low rate, or a filter
            slope, cutoff = rng.uniform(*_ROLL_OFF), np.log2(rng.uniform(*_CUTOFF_HZ))
            x = x - slope * (_OCTAVES - cutoff).clip(min=0)
        if rng.random() < _WITH_NOISE_FLOOR:
            white = _piece(self.white, x.shape[1], rng) - self.white[-1].mean()
            loudest = _quantile(x.max(axis=0), 0.9)
            x = np.logaddexp(x, white + loudest - rng.uniform(*_FLOOR_BELOW_DB) * _DB)
        if rng.random() < _UNSTEADY:  # the gain drifts, as when the chest piece moves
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
    if rng.random() < _SOFTENED:
        inside = uniform_filter1d(1.0 * (clip.states == rng.choice([S1, S2])), 5)
        above = (x - _quantile(x, 0.5)).clip(min=0)
        x = x - rng.uniform(0.1, 0.6) * inside * above
    return x


def _retimed(clip: Clip, length: int, rng: Generator) -> Clip:
    """Frames are left out or repeated, in the middle of each diastole and throughout."""
    count, marked = len(clip.states), np.flatnonzero(clip.states >= 0)
    first, last = (marked[0], marked[-1]) if len(marked) else (0, count)
    index = np.arange(count)
    if rng.random() < _RETIMED:
        # The factor on every diastole, and its scatter from beat to beat.
        usual, scatter = rng.lognormal(0.12, 0.3), 0.4 * (rng.random() < _IRREGULAR)
        parts, done = [], 0
        for start, stop in true_runs(torch.from_numpy(clip.states == DIASTOLE)).tolist():
            third = (stop - start) // 3
            wanted = rng.lognormal(np.log(usual), scatter) * (stop - start)
            wanted = min(wanted, _LONGEST_DIASTOLE_S * FRAME_RATE)
            steps = np.arange(max(0, round(wanted) - (stop - start - third)) * (third > 0))
            to_and_fro = third - np.abs(steps % max(1, 2 * third) - third)
            parts += [index[done : start + third], start + third + to_and_fro]
            done = start + 2 * third
        index = np.concatenate([*parts, index[done:]])
        first, last = np.argmax(index >= first), np.argmax(index >= min(last, count - 1))
    speed = rng.lognormal(-0.03, 0.1)  # of the whole clip, about a tenth either way
    start = rng.uniform(first, max(first, last - speed * length))
    start = max(0, min(start, len(index) - speed * length))
    index = index[(start + speed * np.arange(length)).astype(int) % len(index)]
    return Clip(clip.log_power[:, index], clip.states[index], clip.murmurs)


def _repitched(x: np.ndarray, rng: Generator) -> np.ndarray:
    """A little higher or lower; or spread far up, as by a small chest piece or by clipping."""
    bands = np.arange(len(BANDS))
    if rng.random() < 1 - _SPREAD_UP:
        return x[(bands + rng.choice([-2, -1, 0, 0, 0, 1, 2])).clip(0, bands[-1])]
    sources = np.rint(rng.uniform(0.4, 0.9) * bands + rng.uniform(-1, 2)).astype(int)
    x = x[sources.clip(0, bands[-1])]
    usual = _quantile(x, 0.5)
    gains = np.linspace(rng.uniform(0.3, 1.1), rng.uniform(0.8, 1.5), len(bands))[:, None]
    return x + (gains - 1) * (x - usual).clip(min=0)


def _scrambled(clip: Clip, rng: Generator) -> Clip:
    """Heart sounds in pieces that keep no rhythm, so that noise is not told by its pitch alone."""
    count, size = len(clip.states), int(rng.integers(8, 20))
    starts = rng.integers(count, size=-(-count // size))
    index = (starts[:, None] + np.arange(size)).ravel()[:count] % count
    return Clip(clip.log_power[:, index], np.full(count, NOISE), (np.nan, np.nan))
