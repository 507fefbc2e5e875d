"""Make another heart of a marked strip: other waves, other intervals, and other rhythms."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.training.ecg.waves.strips import FINE_FS, Strip
from ecg_torch.training.synthesis.excerpt import FS, log_uniform, sign
from ecg_torch.training.synthesis.hearts import fibrillatory_waves, flutter_waves

_P, _T = 0, 2
_KNOTS = [0, 2, 3, 5, 8]  # the points between which time runs at one pace
_KNOT_SCATTER_S, _SMOOTHING_S = 0.012, 0.04  # lest a change of pace give a point away
_BEYOND_S = 0.008  # a wave reaches this far past its marks
_WITHOUT_P, _FAST = 0.13, 0.13  # shares of the strips; most of those without P waves are in AF


def vary(strip: Strip, rng: Generator) -> Strip:
    """The result is at `FS`."""
    strip = strip._replace(
        x=strip.x.copy(), marks=strip.marks.copy(), presence=strip.presence.copy()
    )
    lacks_p, is_fast = rng.random() < _WITHOUT_P, rng.random() < _FAST
    is_irregular = lacks_p and rng.random() < 0.75
    if lacks_p:
        _reshape(strip, _P, np.zeros(len(strip.beats)))
    elif rng.random() < 0.5:  # other P waves: at times inverted, missing, earlier or biphasic
        gain = rng.lognormal(0, 0.35) * (1 if rng.random() < 0.9 else -1)
        gains = gain * (rng.random(len(strip.beats)) > 0.3 * (rng.random() < 0.12))
        earlier = rng.uniform(0, 0.07) * (rng.random() < 0.15 + 0.3 * is_fast)
        _reshape(strip, _P, gains, rng.random() < 0.1, earlier)
    if rng.random() < 0.3:  # other T waves: at times inverted, flat or biphasic
        gain = log_uniform(rng, 0.2, 1.5) * (1 if rng.random() < 0.85 else -1)
        gain *= rng.random() > 0.04
        _reshape(strip, _T, np.full(len(strip.beats), gain), rng.random() < 0.1)
    strip = _retimed(strip, _paces(len(strip.beats), is_fast, is_irregular, rng), rng)
    length = len(strip.x)
    if lacks_p and rng.random() < 0.2:
        return strip._replace(x=strip.x + 0.25 * flutter_waves(length, rng))
    if is_irregular:
        return strip._replace(x=strip.x + 0.6 * sign(rng) * fibrillatory_waves(length, rng))
    return strip


def _reshape(
    strip: Strip, wave: int, gains: np.ndarray, is_biphasic: bool = False, earlier: float = 0.0
) -> None:
    """Scale each beat's wave over the line between its ends, in place. A gain of 0 removes it."""
    points = slice(3 * wave, 3 * wave + 3)
    if not (strip.presence[:, wave] == 1).any():
        return
    ends = (strip.guesses[:, points][:, ::2] + [-_BEYOND_S, _BEYOND_S]) * FINE_FS
    shift = round(earlier * FINE_FS)
    for beat, (start, stop) in enumerate(ends.astype(int)):
        if strip.presence[beat, wave] == 0 or not shift <= start < stop - 2 < len(strip.x) - 2:
            continue
        piece, ramp = strip.x[start:stop], np.linspace(0, 1, stop - start)
        hump = piece - piece[0] - (piece[-1] - piece[0]) * ramp
        piece -= hump
        if is_biphasic:
            hump = 1.3 * hump * np.tanh(8 * (ramp[np.abs(hump).argmax()] - ramp))
            strip.marks[beat, 3 * wave + 1] = np.nan
        strip.x[start - shift : stop - shift] += gains[beat] * hump
        strip.marks[beat, points] -= shift / FINE_FS
        if not gains[beat]:
            strip.marks[beat, points] = np.nan
            strip.presence[beat, wave] *= 0


def _paces(count: int, is_fast: bool, is_irregular: bool, rng: Generator) -> np.ndarray:
    """`(beats, 5)`: by how much P, PQ, QRS, the rest of QT and the pause after it are stretched."""
    paces = rng.lognormal(0, 0.05) * rng.lognormal(0, [0.07, 0.25, 0.06, 0.05, 0.2])
    paces[3] *= paces[4] ** 0.2  # QT follows the rate
    if rng.random() < 0.1:  # a bundle branch block
        paces[2] *= rng.uniform(1.1, 1.7)
    if is_fast:
        pause = log_uniform(rng, 0.04, 0.5)
        paces *= [0.92, 0.75, 1, 0.65 + 0.55 * pause, pause]
    each = np.tile(paces, (count, 1))
    scatter = 0.7 if is_irregular else 0.35 * (rng.random() < 0.15)
    each[:, 4] *= rng.lognormal(-scatter / 2, scatter, count)
    return each


def _retimed(strip: Strip, paces: np.ndarray, rng: Generator) -> Strip:
    knots = strip.guesses[:, _KNOTS] + rng.normal(0, _KNOT_SCATTER_S, len(_KNOTS))
    old = np.arange(len(strip.x) * FS // FINE_FS) / FS
    pace = paces.ravel()[np.searchsorted(np.maximum.accumulate(knots.ravel()), old) - 1]
    pace = uniform_filter1d(pace, round(_SMOOTHING_S * FS))
    new = (pace.cumsum() - pace[0]) / FS
    fine = np.interp(np.arange(0, new[-1], 1 / FINE_FS), new, old) * FINE_FS
    x = uniform_filter1d(np.interp(fine, np.arange(len(strip.x)), strip.x), 3)[:: FINE_FS // FS]
    beats, marks = (np.interp(times, old, new) for times in (strip.beats, strip.marks))
    is_inside = (strip.marks >= 0) & (strip.marks <= old[-1])
    return strip._replace(x=x, beats=beats, marks=np.where(is_inside, marks, np.nan))
