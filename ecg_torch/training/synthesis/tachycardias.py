"""Rhythms that a focus or a circuit drives, in the atria or in the ventricles."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ecg_torch.training.synthesis.excerpt import log_uniform, sign, stretches
from ecg_torch.training.synthesis.labelled import S, V
from ecg_torch.training.synthesis.rhythms import (
    Kind,
    Range,
    Rhythm,
    automatic,
    chaotic_atria,
    episodes_among,
    own_p_waves,
    regular,
)

_FLUTTER_RATIOS = {2: 0.8, 3: 0.4, 4: 0.6, 5: 0.1}  # F waves a beat, and how common each is
_DOMINANT = 0.55  # of the episodes leave so few other beats that theirs is the typical one
_BACKWARD_P_S = (0.19, 0.3)  # after a beat, that which a P wave conducted backwards would start


def atrial_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """One long run of S at 105 to 200 a minute, of which a sudden start or end shows."""
    count, usual = len(rhythm), rng.uniform(0.62, 1.2)
    inside = _one_episode(count, rng, lasting=0)
    cycles = rng.uniform(0.3, min(0.56, 0.72 * usual)) * rng.lognormal(0, 0.015, count)
    outside = rhythm.intervals * usual / rhythm.intervals.mean()
    return rhythm.with_beats(inside, S, np.where(inside, cycles, outside))


def reentrant_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Paroxysmal SVT: very steady at 130 to 225 a minute, with no P wave before its beats."""
    inside, cycles = _one_episode(len(rhythm), rng), regular(rhythm, rng, (130, 225), 0.012)
    rhythm = rhythm.with_beats(inside, S, np.where(inside, cycles.intervals, _at_rest(rhythm, rng)))
    backwards = rhythm.times[inside & (rng.random() < 0.4)] + rng.uniform(*_BACKWARD_P_S)
    return replace(rhythm, has_p=~inside, lone_p_waves=backwards)


def flutter(rhythm: Rhythm, rng: Generator, rates: Range = (220, 330), fixed: float = 0) -> Rhythm:
    """Beats after whole numbers of F waves. `fixed` is the chance that the number never changes."""
    count, rate = len(rhythm), rng.uniform(*rates)
    ratios = rng.choice([*_FLUTTER_RATIOS], count, p=rng.dirichlet([*_FLUTTER_RATIOS.values()]))
    repeats = rng.random(count) < rng.uniform(0, 0.9)
    ratios = ratios[np.maximum.accumulate(np.where(repeats, 0, np.arange(count)))]
    is_chaotic = np.zeros(count, bool)
    if rng.random() < fixed:
        ratios[:] = rng.choice([*_FLUTTER_RATIOS])
    elif rng.random() < 0.6:  # steady at the fastest for long, and in half the cases else like AF
        is_steady = stretches(count, 0.015, rng)
        ratios[is_steady], is_chaotic = ratios.min(), ~is_steady & (rng.random() < 0.5)
    # The AV node conducts sooner after a longer rest.
    delays = rng.uniform(0, 0.15) / ratios + rng.normal(0, rng.uniform(0.002, 0.01), count)
    intervals = ratios * 60 / rate + np.diff(delays, prepend=delays[0])
    intervals = np.where(is_chaotic, chaotic_atria(rhythm, rng).intervals, intervals)
    return replace(Rhythm.of(intervals, is_af=True), flutter_rate=rate)


def paroxysm(rhythm: Rhythm, rng: Generator, kind: Kind = flutter) -> Rhythm:
    """One episode of that `kind` of fibrillation or flutter, in sinus rhythm."""
    inside, episode = _one_episode(len(rhythm), rng, lasting=0), kind(rhythm, rng)
    both = Rhythm.of(np.where(inside, episode.intervals, _at_rest(rhythm, rng)), is_af=inside)
    return replace(both, flutter_rate=episode.flutter_rate)


def ventricular_tachycardia(
    rhythm: Rhythm, rng: Generator, rates: Range = (105, 215), lasting: float = 0.45
) -> Rhythm:
    """`lasting` is the chance that it never stops. The atria go on by themselves."""
    inside, cycles = episodes_among(len(rhythm), lasting, rng), regular(rhythm, rng, rates, 0.05)
    rhythm = rhythm.with_beats(inside, V, np.where(inside, cycles.intervals, rhythm.intervals))
    p_waves = own_p_waves(rhythm, rng, (60, 110))
    return replace(rhythm, lone_p_waves=p_waves[np.interp(p_waves, rhythm.times, inside) > 0.9])


def ventricular_rhythm(rhythm: Rhythm, rng: Generator, rates: Range) -> Rhythm:
    """One sustained episode. The atria go on by themselves, follow it, or do not show."""
    inside, cycles = _one_episode(len(rhythm), rng), automatic(rhythm, rng, rates).intervals
    outside = _at_rest(rhythm, rng)
    outside *= max(1, 0.95 * cycles.mean() / outside.mean())  # or the sinus node would take over
    rhythm = rhythm.with_beats(inside, V, np.where(inside, cycles, outside))
    p_waves = own_p_waves(rhythm, rng, (35, np.clip(60 / cycles.mean() + 5, 40, 110)))
    if rng.random() < 0.4:
        p_waves = rhythm.times + rng.uniform(*_BACKWARD_P_S) + 0.08
    shows = (np.interp(p_waves, rhythm.times, inside) > 0.9) & (rng.random() < 0.6)
    return replace(rhythm, lone_p_waves=p_waves[shows])


def ventricular_salvos(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Runs of 3 to 20 V at 100 to 230 a minute, which need not be even, and a pause after each."""
    intervals, inside = rhythm.intervals.copy(), np.zeros(len(rhythm), bool)
    cycle, scatter = 60 / rng.uniform(100, 230), rng.uniform(0.01, 0.12)
    for start in rng.integers(2, len(rhythm), size=1 + len(rhythm) // 50):
        run = slice(start, start + int(log_uniform(rng, 3, 20)))
        inside[run] = True
        intervals[run] = cycle * rng.lognormal(0, scatter, len(intervals[run])).clip(min=0.85)
    steps = np.diff(inside.astype(int), prepend=0)
    coupled = np.maximum(intervals, rhythm.intervals * rng.uniform(0.4, 0.8))
    intervals[steps > 0] = coupled[steps > 0]
    intervals[steps < 0] *= rng.uniform(1, 1.6)
    return rhythm.with_beats(inside, V, intervals)


def _one_episode(count: int, rng: Generator, lasting: float = 0.3) -> np.ndarray:
    """All beats, with the chance `lasting`. Else its start shows, its end, or both."""
    if rng.random() < lasting:
        return np.ones(count, bool)
    start, length = rng.integers(3, max(4, count // 2)), rng.uniform(0.3, 1.5) * count
    if rng.random() < _DOMINANT:
        start, length = rng.integers(4, 7 + count // 15), count
    beats = np.arange(count)
    return ((beats >= start) & (beats < start + length))[:: sign(rng)]


def _at_rest(rhythm: Rhythm, rng: Generator) -> np.ndarray:
    return rhythm.intervals * rng.uniform(0.58, 1.2) / rhythm.intervals.mean()
