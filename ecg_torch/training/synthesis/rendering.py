"""Make leads of a planned rhythm and a heart's waves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from ecg_torch.training.synthesis import hearts
from ecg_torch.training.synthesis.excerpt import FS, drift, pick, stretches
from ecg_torch.training.synthesis.hearts import (
    Heart,
    Wave,
    aberrant,
    atrial_focus,
    bundle_branch_block,
    lay,
)
from ecg_torch.training.synthesis.labelled import F, LabelledExcerpt, N, Q, S, V, states_of
from ecg_torch.training.synthesis.rhythms import Rhythm

DrawComplex = Callable[[int], Wave]  # one of the class V or Q
# The chance of a bundle branch block that comes and goes: in a slow sinus rhythm, and in any other.
_INTERMITTENT_BLOCK, _SLOW_RR = {True: 0.28, False: 0.05}, 0.52
_PLAINLY_ABERRANT = 0.3  # as a share of a complex
_SUSTAINED = 0.7  # a rhythm is, if this share of its V beats follow another
_MONOMORPHIC = 0.88  # the chance that such a rhythm has one focus
_RESTING_RR = 0.7  # under which PR shortens
_STRAINED_RR = (0.4, 0.62)  # the intervals of full strain, and of none
_ECTOPIC_RR = 0.72  # the interval at which V and paced complexes keep their length


def render(
    rhythm: Rhythm,
    heart: Heart,
    draw_complex: DrawComplex,
    baseline: np.ndarray,
    start_s: float,
    rng: Generator,
) -> LabelledExcerpt:
    """The rhythm from `start_s` on, laid over the `(leads, time)` of the `baseline`."""
    x, times = baseline.copy(), (rhythm.times - start_s) * FS
    _lay_atria(x, rhythm, heart, times, (rhythm.lone_p_waves - start_s) * FS, rng)
    is_aberrant = np.zeros(0, bool)
    if len(rhythm):
        is_aberrant = _lay_ventricles(x, rhythm, heart, times, draw_complex, rng)
    inside = (times >= 0) & (times < x.shape[1])
    atrial = np.where(rhythm.allowed == Q, np.nan, rhythm.is_af)  # a pacemaker hides it
    wide = np.where(is_aberrant, np.nan, heart.is_wide)
    states = states_of(rhythm.allowed, atrial, rhythm.flutter_rate > 0, rhythm.in_block, wide)
    return LabelledExcerpt(x, times[inside], rhythm.allowed[inside], states[inside])


def _lay_atria(
    x: np.ndarray, rhythm: Rhythm, heart: Heart, times: np.ndarray, lone: np.ndarray, rng: Generator
) -> None:
    if rhythm.is_af.any():
        in_af = np.interp(np.arange(x.shape[1]), times, rhythm.is_af)
        x += in_af * _atrial_waves(len(x), x.shape[1], rhythm.flutter_rate, heart, rng)
    if not heart.atrial:
        return

    def lay_p_waves(waves: Sequence[Wave], at: np.ndarray) -> None:
        _lay_any(x, waves, at, rng.lognormal(0, 0.1, (len(x), len(at))), 1.0, rng)

    times = times + FS * heart.pr_slope * (_RESTING_RR - rhythm.intervals).clip(min=0)
    is_atrial, is_either = (rhythm.has_p & (rhythm.allowed == bits) for bits in (S, N | S))
    lay_p_waves(heart.atrial, np.append(times[rhythm.has_p & ~is_atrial & ~is_either], lone))
    if (is_atrial | is_either).any():
        foci = [atrial_focus(heart.atrial[0], rng, (-0.06, 0.04), biphasic=True) for _ in range(2)]
        lay_p_waves(foci[: rng.integers(1, 3)], times[is_atrial])
        lay_p_waves([heart.atrial[0], *foci], times[is_either])


def _atrial_waves(leads: int, length: int, rate: float, heart: Heart, rng: Generator) -> np.ndarray:
    """Those of flutter at that `rate`, or without one those of fibrillation."""
    if rate and heart.circuit:
        return heart.circuit(leads, length, rate, rng)
    draw = partial(hearts.flutter_waves, rate=rate) if rate else hearts.fibrillatory_waves
    return heart.f_waves * np.array([draw(length, rng) for _ in range(leads)])


def _lay_ventricles(
    x: np.ndarray,
    rhythm: Rhythm,
    heart: Heart,
    times: np.ndarray,
    draw_complex: DrawComplex,
    rng: Generator,
) -> np.ndarray:
    """Return which conducted beats got a complex that is not the heart's own."""
    count, intervals, usual = len(rhythm), rhythm.intervals, np.median(rhythm.intervals)
    is_v, is_paced = rhythm.allowed == V, rhythm.allowed == Q
    breathing = np.interp(times, np.arange(x.shape[1]), drift(x.shape[1], 1.5, rng))
    sizes = np.exp(rng.normal(0, 0.06, (len(x), 1)) * breathing)
    sizes *= rng.lognormal(0, heart.scatter, count)
    # A complex is a blend of the heart's own, an aberrant one and a ventricular one.
    ectopic = is_v + (rhythm.allowed == F) * rng.uniform(0.35, 0.65, count)
    own = (1 - ectopic) * ~is_paced
    # A beat that comes early may find part of the ventricles not yet ready.
    earliness = 2 * (usual / intervals - 1.1).clip(0, 0.5)
    change = earliness * rng.random(count) * pick([0, 0.3, 0.3, 1], rng)
    change += rng.uniform(0, 0.15) * breathing
    conducted = heart.ventricular[0]
    other = aberrant(conducted, rng.uniform(1, 1.3), 0.6, rng)
    is_slow_sinus = (rhythm.allowed == N).all() and intervals.min() > _SLOW_RR
    if rng.random() < _INTERMITTENT_BLOCK[bool(is_slow_sinus)]:
        other = draw_complex(V) if rng.random() < 0.2 else bundle_branch_block(conducted, rng)
        is_by_rate = is_slow_sinus and np.ptp(intervals) > 0.3 and rng.random() < 0.7
        change = intervals < intervals.mean() if is_by_rate else stretches(count, 0.06, rng)
    recent = (intervals + np.append(intervals[1:], intervals[-1]) + usual) / 3
    pace = (recent / heart.rr).clip(0.15, 1.6) ** heart.qt_power
    _lay_any(x, heart.ventricular, times, sizes * own * (1 - change), pace, rng)
    lay(x, other, times, sizes * own * change, pace)
    if heart.strain is not None:
        lay(x, heart.strain, times, sizes * own * np.interp(recent, _STRAINED_RR, [1, 0]), pace)
    # Where repolarisation hardly shortens, the T wave comes to lie where a P wave would.
    pace = (recent.clip(0.2, 0.8) / _ECTOPIC_RR) ** rng.uniform(0.05, 0.6)
    if is_v.any():
        is_sustained = (is_v[1:] & is_v[:-1]).sum() > _SUSTAINED * is_v.sum()
        has_one_focus = is_sustained and rng.random() < _MONOMORPHIC
        foci = [draw_complex(V) for _ in range(1 if has_one_focus else pick([1, 1, 2, 3], rng))]
        which = rng.integers(len(foci), size=count)
        heights = sizes * ectopic * rng.lognormal(0, rng.uniform(0, 0.1), count)
        for number, focus in enumerate(foci):
            focus = focus.widened(1 + 0.5 * rng.random() ** 2) if is_sustained else focus
            _lay_wavering(x, focus, times, heights * (which == number), pace, rng)
    if is_paced.any():
        _lay_wavering(x, draw_complex(Q), times, sizes * is_paced, pace, rng)
        _add_spikes(x, times[is_paced], rhythm.has_p[is_paced].any(), rng)
    return change > _PLAINLY_ABERRANT


def _lay_any(
    x: np.ndarray, waves: Sequence[Wave], times: np.ndarray, sizes: Any, pace: Any, rng: Generator
) -> None:
    """Lay one of the waves, drawn anew, at each of the times."""
    which = rng.integers(len(waves), size=len(times))
    for number, wave in enumerate(waves):
        lay(x, wave, times, sizes * (which == number), pace)


def _lay_wavering(
    x: np.ndarray, wave: Wave, times: np.ndarray, sizes: np.ndarray, pace: Any, rng: Generator
) -> None:
    """No two recorded complexes are quite alike, so equal ones would tell a made rhythm."""
    change = rng.uniform(0, 0.35) * rng.random(len(times))
    lay(x, wave, times, sizes * (1 - change), pace * rng.lognormal(0, 0.015, len(times)))
    lay(x, aberrant(wave, rng.uniform(0.9, 1.15), 0.5, rng), times, sizes * change, pace)


def _add_spikes(x: np.ndarray, paced: np.ndarray, has_p: bool, rng: Generator) -> None:
    """One before each QRS, and at times another where the pacemaker drives the atria too."""
    delays = FS * rng.uniform([0.05, 0.2], [0.11, 0.32])[: 2 if rng.random() < 0.3 else 1]
    # Only a steady beat without P waves gives a pacemaker away where its spikes do not.
    is_steady = len(paced) > 4 and np.median(np.abs(np.diff(paced, n=2))) < 0.1
    least = 0.2 if is_steady and not has_p else 1
    for lead in x:
        for delay in delays:
            lead += rng.uniform(least, 1.5) * hearts.pacing_spikes(len(lead), paced - delay, rng)
