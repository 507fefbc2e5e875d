"""Make leads of a planned rhythm and a heart's waves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ecg_torch.training.synthesis import hearts
from ecg_torch.training.synthesis.excerpt import FS, drift, pick, stretches
from ecg_torch.training.synthesis.hearts import Heart, Wave, aberrant, atrial_focus, lay
from ecg_torch.training.synthesis.labelled import F, LabelledExcerpt, N, Q, S, V
from ecg_torch.training.synthesis.rhythms import Rhythm

DrawComplex = Callable[[int], Wave]  # one of the class V or Q
_INTERMITTENT_BLOCK = 0.06  # the chance of a bundle branch block that comes and goes
_QT_POWER = 0.55  # repolarisation lasts as the interval to this power, much as Bazett found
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
    if len(rhythm):
        _lay_ventricles(x, rhythm, heart, times, draw_complex, rng)
    inside = (times >= 0) & (times < x.shape[1])
    af = np.where(rhythm.allowed == Q, np.nan, rhythm.is_af)  # a pacemaker hides it
    return LabelledExcerpt(x, times[inside], rhythm.allowed[inside], af[inside])


def _lay_atria(
    x: np.ndarray, rhythm: Rhythm, heart: Heart, times: np.ndarray, lone: np.ndarray, rng: Generator
) -> None:
    length = x.shape[1]
    if rhythm.flutter_rate:
        x += [heart.f_waves * hearts.flutter_waves(length, rng, rhythm.flutter_rate) for _ in x]
    elif rhythm.is_af.any():
        in_af = np.interp(np.arange(length), times, rhythm.is_af)
        x += [heart.f_waves * in_af * hearts.fibrillatory_waves(length, rng) for _ in x]
    if not heart.atrial:
        return

    def lay_p_waves(waves: Sequence[Wave], at: np.ndarray) -> None:
        _lay_any(x, waves, at, rng.lognormal(0, 0.1, (len(x), len(at))), 1.0, rng)

    is_atrial, is_either = (rhythm.has_p & (rhythm.allowed == bits) for bits in (S, N | S))
    lay_p_waves(heart.atrial, np.append(times[rhythm.has_p & ~is_atrial & ~is_either], lone))
    if (is_atrial | is_either).any():
        foci = [atrial_focus(heart.atrial[0], rng, (-0.06, 0.04), biphasic=True) for _ in range(2)]
        lay_p_waves(foci[: rng.integers(1, 3)], times[is_atrial])
        lay_p_waves([heart.atrial[0], *foci], times[is_either])


def _lay_ventricles(
    x: np.ndarray,
    rhythm: Rhythm,
    heart: Heart,
    times: np.ndarray,
    draw_complex: DrawComplex,
    rng: Generator,
) -> None:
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
    other = aberrant(heart.ventricular[0], rng.uniform(1, 1.3), 0.6, rng)
    if rng.random() < _INTERMITTENT_BLOCK:
        other = aberrant(heart.ventricular[0], rng.uniform(1.3, 1.9), 1.1, rng)
        other = draw_complex(V) if rng.random() < 0.3 else other
        change = stretches(count, 0.04, rng)
    recent = (intervals + np.append(intervals[1:], intervals[-1]) + usual) / 3
    pace = (recent / heart.rr).clip(0.15, 1.6) ** _QT_POWER
    _lay_any(x, heart.ventricular, times, sizes * own * (1 - change), pace, rng)
    lay(x, other, times, sizes * own * change, pace)
    pace = np.sqrt(recent.clip(0.2, 0.8) / _ECTOPIC_RR)
    if is_v.any():
        foci = [draw_complex(V) for _ in range(pick([1, 1, 2, 3], rng))]
        _lay_any(x, foci, times, sizes * ectopic * rng.lognormal(0, 0.08, count), pace, rng)
    if is_paced.any():
        lay(x, draw_complex(Q), times, sizes * is_paced, pace)
        _add_spikes(x, times[is_paced], rhythm.has_p[is_paced].any(), rng)


def _lay_any(
    x: np.ndarray, waves: Sequence[Wave], times: np.ndarray, sizes: Any, pace: Any, rng: Generator
) -> None:
    """Lay one of the waves, drawn anew, at each of the times."""
    which = rng.integers(len(waves), size=len(times))
    for number, wave in enumerate(waves):
        lay(x, wave, times, sizes * (which == number), pace)


def _add_spikes(x: np.ndarray, paced: np.ndarray, has_p: bool, rng: Generator) -> None:
    """One before each QRS, and at times another where the pacemaker drives the atria too."""
    delays = FS * rng.uniform([0.05, 0.2], [0.11, 0.32])[: 2 if rng.random() < 0.3 else 1]
    # Only a steady beat without P waves gives a pacemaker away where its spikes do not.
    is_steady = len(paced) > 4 and np.median(np.abs(np.diff(paced, n=2))) < 0.1
    least = 0.2 if is_steady and not has_p else 1
    for lead in x:
        for delay in delays:
            lead += rng.uniform(least, 1.5) * hearts.pacing_spikes(len(lead), paced - delay, rng)
