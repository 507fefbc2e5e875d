"""Plan a rhythm: when the ventricles beat, of which class each beat is, and what the atria do.

A kind of rhythm is a function that makes it of an underlying one, sinus or recorded. More are in
`sinus_node`, `tachycardias` and `blocks`. To add a kind, write such a function, and give it a share
in the mix of each network that should learn it.
Rates are in beats a minute, and `coupling` is a premature interval as a part of the usual one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter

from ecg_torch.simulate.intervals import add_ectopy, draw_fibrillation, draw_sinus
from ecg_torch.training.synthesis.excerpt import FS, drift, log_uniform, pick, stretches
from ecg_torch.training.synthesis.labelled import F, N, Q, S, V

Range = tuple[float, float]
_SHORTEST_CHAOTIC_S = 0.4
_ONE_BLOCK_BEATS = 10  # dropped beats that are no further apart belong to one episode


@dataclass(frozen=True)
class Rhythm:
    """For each beat: the seconds before it, its class as bits, and the state of the atria.

    A beat that `has_p` follows its own P wave. `lone_p_waves` are the times of all others, each
    given as that of the beat which it would start. Those that AV block stopped are in `dropped`
    too. Flutter is AF with a `flutter_rate`.
    """

    intervals: np.ndarray
    allowed: np.ndarray
    is_af: np.ndarray
    has_p: np.ndarray
    lone_p_waves: np.ndarray = field(default_factory=lambda: np.empty(0))
    flutter_rate: float = 0.0
    dropped: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, intervals: np.ndarray, allowed: Any = N, is_af: Any = False) -> "Rhythm":
        allowed, is_af = np.full(len(intervals), allowed, np.uint8), np.full(len(intervals), is_af)
        return cls(intervals, allowed, is_af, ~is_af & (allowed != V))

    def __len__(self) -> int:
        return len(self.intervals)

    @property
    def times(self) -> np.ndarray:
        return self.intervals.cumsum(dtype=float)

    def take(self, index: np.ndarray | slice) -> "Rhythm":
        columns = (self.intervals, self.allowed, self.is_af, self.has_p)
        intervals, allowed, is_af, has_p = (column[index] for column in columns)
        return replace(self, intervals=intervals, allowed=allowed, is_af=is_af, has_p=has_p)

    def with_beats(self, chosen: np.ndarray, allowed: Any, intervals: np.ndarray) -> "Rhythm":
        """Give the `chosen` beats another class, and all beats new intervals."""
        classes = np.where(chosen, allowed, self.allowed).astype(np.uint8)
        has_p = self.has_p & (classes != V)
        return replace(self, intervals=intervals, allowed=classes, has_p=has_p)

    def without(self, blocked: np.ndarray, delays: Any = 0.0) -> "Rhythm":
        """Drop the `blocked` beats and delay the others. Every P wave stays where it was."""
        p_waves = np.append(self.lone_p_waves, self.times[self.has_p])
        rest, times = self.take(~blocked), (self.times + delays)[~blocked]
        intervals, has_p = np.diff(times, prepend=0), np.zeros_like(rest.has_p)
        rest = replace(rest, intervals=intervals, has_p=has_p, lone_p_waves=p_waves)
        return replace(rest, dropped=np.append(self.dropped, self.times[blocked]))

    @property
    def in_block(self) -> np.ndarray:
        """The beats on either side of a dropped one, and those between two that are near."""
        after = np.searchsorted(self.times, self.dropped)
        after, beats = after[(after > 0) & (after < len(self))], np.arange(len(self))
        if not len(after):
            return beats < 0
        marks = np.concatenate([[-np.inf], np.unique([after - 1, after]), [np.inf]])
        last = marks[marks.searchsorted(beats, "right") - 1]
        following = marks[marks.searchsorted(beats)]
        return following - last <= _ONE_BLOCK_BEATS


Kind = Callable[[Rhythm, Generator], Rhythm]


def sinus(count: int, rng: Generator) -> Rhythm:
    return Rhythm.of(draw_sinus(count, rng))


def unchanged(rhythm: Rhythm, rng: Generator) -> Rhythm:
    return rhythm


def regular(rhythm: Rhythm, rng: Generator, rates: Range, scatter: float = 0.03) -> Rhythm:
    """One rate, whose intervals vary by up to that part."""
    variation = rng.lognormal(0, rng.uniform(0, scatter), len(rhythm))
    return Rhythm.of(60 / rng.uniform(*rates) * variation.clip(min=0.9))


def automatic(rhythm: Rhythm, rng: Generator, rates: Range) -> Rhythm:
    """A focus that drifts slowly, and may be nearly as even as a pacemaker from beat to beat."""
    count, wander = len(rhythm), rng.uniform(0, 0.04) * drift(len(rhythm), 12 / FS, rng)
    jitter = rng.normal(0, log_uniform(rng, 0.002, 0.03), count)
    return Rhythm.of(
        60 / rng.triangular(rates[0], np.mean(rates), rates[1]) * np.exp(wander + jitter)
    )


def ectopic_focus(rhythm: Rhythm, rng: Generator, label: int, longest_run: float = 40) -> Rhythm:
    """Single beats, bigeminy, trigeminy or runs of S or V. An S does not displace a V."""
    intervals, added = add_ectopy(rhythm.intervals, 1 if label == S else 2, rng, longest_run)
    return rhythm.with_beats(added > 0, np.maximum(rhythm.allowed, label), intervals)


def ectopy(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """An atrial focus, a ventricular one, or both. Fibrillating atria have no focus."""
    for label in (V,) if rhythm.is_af.any() else pick([(S,), (S,), (V,), (S, V)], rng):
        rhythm = ectopic_focus(rhythm, rng, label, longest_run=30 if label == S else 12)
    return rhythm


def atrial_runs(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """S beats among normal ones. A run suppresses the sinus node, so its pause can be long."""
    usual, intervals = median_filter(rhythm.intervals, 15, mode="nearest"), rhythm.intervals.copy()
    mean_run = rng.choice([1, 1, 1, 1, 2, 4, 10, 30])
    coupling = rng.uniform(0.5, 0.85) if mean_run < 4 else rng.uniform(0.4, 0.7)
    mean_rest = log_uniform(rng, 1, 40)
    longest_pause = 1.3 if mean_run == 1 else rng.uniform(1.3, 2.5)
    start, chosen = int(rng.geometric(1 / mean_rest)), np.zeros(len(rhythm), bool)
    while (stop := start + rng.geometric(1 / mean_run)) < len(rhythm):
        if (rhythm.allowed[start - 1 : stop + 1] == N).all():
            chosen[start:stop] = True
            scatter = rng.normal(1, 0.04, stop - start) * rng.normal(1, 0.04)
            intervals[start:stop] = usual[start] * np.minimum(coupling * scatter, 0.88)
            intervals[stop] = usual[start] * rng.uniform(0.98, longest_pause)
        start = stop + rng.geometric(1 / mean_rest)
    return rhythm.with_beats(chosen, S, intervals)


def atrial_bigeminy(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Every second or third beat is S, which groups the beats as Wenckebach's block does."""
    intervals = rhythm.intervals * rng.uniform(0.7, 1.3) / rhythm.intervals.mean()
    chosen = np.arange(len(rhythm)) % pick([2, 2, 3], rng) == 1
    factors = np.select([chosen, np.roll(chosen, 1)], rng.uniform([0.5, 1], [0.78, 1.25]), 1)
    return rhythm.with_beats(chosen, S, intervals * factors * rng.lognormal(0, 0.02, len(rhythm)))


def blocked_atrial_beats(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A P wave that is too early to be conducted leaves a pause, and yet is no AV block."""
    intervals = rhythm.intervals * rng.uniform(0.65, 1.1) / rhythm.intervals.mean()
    chosen = scattered(rhythm.allowed == N, rng, (0.03, 0.3), couplets=0)
    early = intervals.mean() * rng.uniform(0.35, 0.55)
    paused = Rhythm.of(np.where(chosen, early + intervals * rng.uniform(1, 1.15), intervals))
    return replace(paused, lone_p_waves=(paused.times - paused.intervals + early)[chosen])


def scattered(among: np.ndarray, rng: Generator, shares: Range, couplets: float) -> np.ndarray:
    """Choose a share of those beats. `couplets` is the chance that two in a row are allowed."""
    chosen = among & (rng.random(len(among)) < log_uniform(rng, *shares))
    chosen[[0, -1]] = False
    return chosen & (~np.roll(chosen, 1) | (rng.random() < couplets))


def ventricular_beats(
    rhythm: Rhythm, rng: Generator, chosen: np.ndarray, pauses: tuple[float, ...] = (1.0,)
) -> Rhythm:
    """Make the `chosen` beats early V. The next returns one of the `pauses` of the time gained."""
    intervals, after = rhythm.intervals.copy(), np.roll(chosen, 1) & ~chosen
    early = np.median(intervals) * rng.uniform(0.5, 0.95)
    intervals[chosen] = early * rng.normal(1, 0.05, chosen.sum())
    gained = (rhythm.intervals - intervals)[np.roll(after, -1)].clip(min=0)
    intervals[after] += rng.choice(pauses) * gained
    return rhythm.with_beats(chosen, V, intervals)


def fusion_beats(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Where there is a ventricular focus, it meets one normal beat in twenty."""
    chosen = (rhythm.allowed == N) & (rng.random(len(rhythm)) < 0.05)
    return rhythm.with_beats(chosen & (rhythm.allowed == V).any(), F, rhythm.intervals)


def chaotic_atria(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Multifocal atrial rhythm: as irregular as AF, but with P waves. Any beat may be called S."""
    return Rhythm.of(draw_fibrillation(len(rhythm), rng).clip(min=_SHORTEST_CHAOTIC_S), N | S)


def fibrillation(rhythm: Rhythm, rng: Generator, rates: Range = (46, 158)) -> Rhythm:
    periods = (60 / rates[1], 60 / rates[0])
    return Rhythm.of(draw_fibrillation(len(rhythm), rng, periods), is_af=True)


def episode_of_fibrillation(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """AF in all of the rhythm or in a part. Ectopic beats keep their class, and stay early."""
    count = len(rhythm)
    length = count if rng.random() < 0.5 else round(count * rng.uniform(0.1, 0.8))
    inside = np.roll(np.arange(count) < length, rng.integers(count))
    mean, spread = rng.uniform(0.45, 1.1), rng.uniform(0.1, 0.35)
    drawn = rng.lognormal(np.log(mean), spread, count)
    drawn = np.where(rhythm.allowed == N, drawn, np.minimum(rhythm.intervals, 0.85 * mean))
    return Rhythm.of(np.where(inside, drawn, rhythm.intervals), rhythm.allowed, inside)


def pacing(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A ventricular pacemaker at 50 to 100 a minute, which lets no interval be longer."""
    inside, period = episodes_among(len(rhythm), 0.45, rng), rng.uniform(0.6, 1.2)
    paced = inside & (rhythm.allowed != V)
    if rng.random() < 0.35:  # it follows the atria, up to 130 a minute
        return rhythm.with_beats(paced, Q, rhythm.intervals.clip(0.46, period))
    intervals = np.where(inside, period, np.minimum(rhythm.intervals, 0.98 * period))
    return replace(rhythm.with_beats(paced, Q, intervals), has_p=rhythm.has_p & ~inside)


def episodes_among(count: int, lasting: float, rng: Generator) -> np.ndarray:
    """All beats with the chance `lasting`, or else stretches of 5 to 100 on average."""
    return stretches(count, log_uniform(rng, 0.01, 0.2), rng) | (rng.random() < lasting)


def own_p_waves(rhythm: Rhythm, rng: Generator, rates: Range) -> np.ndarray:
    """The times of P waves that have a rate of their own, for as long as the rhythm lasts."""
    period, end = 60 / log_uniform(rng, *rates), rhythm.times[-1]
    times = np.cumsum(period * rng.lognormal(0, rng.uniform(0, 0.05), int(end / period) + 2))
    return times - rng.random() * period
