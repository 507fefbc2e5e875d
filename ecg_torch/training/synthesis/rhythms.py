"""Plan a rhythm: when the ventricles beat, of which class each beat is, and what the atria do.

A kind of rhythm is a function that makes it of an underlying one, sinus or recorded. To add a kind,
write such a function, and give it a share in the mix of each network that should learn it.
Rates are in beats a minute, and `coupling` is a premature interval as a part of the usual one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter

from ecg_torch.simulate.intervals import add_ectopy, draw_fibrillation, draw_sinus
from ecg_torch.training.synthesis.excerpt import log_uniform, pick, sign, stretches
from ecg_torch.training.synthesis.labelled import F, N, Q, S, V

Range = tuple[float, float]
_FLUTTER_RATIOS = {2: 0.8, 3: 0.4, 4: 0.6, 5: 0.1}  # F waves a beat, and how common each is
_SHORTEST_CHAOTIC_S = 0.4


@dataclass(frozen=True)
class Rhythm:
    """For each beat: the seconds before it, its class as bits, and the state of the atria.

    A beat that `has_p` follows its own P wave. `lone_p_waves` are the times of all others, each
    given as that of the beat which it would start. Flutter is AF with a `flutter_rate`.
    """

    intervals: np.ndarray
    allowed: np.ndarray
    is_af: np.ndarray
    has_p: np.ndarray
    lone_p_waves: np.ndarray = field(default_factory=lambda: np.empty(0))
    flutter_rate: float = 0.0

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
        return replace(rest, intervals=intervals, has_p=has_p, lone_p_waves=p_waves)


Kind = Callable[[Rhythm, Generator], Rhythm]


def sinus(count: int, rng: Generator) -> Rhythm:
    return Rhythm.of(draw_sinus(count, rng))


def unchanged(rhythm: Rhythm, rng: Generator) -> Rhythm:
    return rhythm


def regular(rhythm: Rhythm, rng: Generator, rates: Range, scatter: float = 0.03) -> Rhythm:
    """One rate, whose intervals vary by up to that part."""
    variation = rng.lognormal(0, rng.uniform(0, scatter), len(rhythm))
    return Rhythm.of(60 / rng.uniform(*rates) * variation.clip(min=0.9))


def sinus_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """100 to 175 a minute, with little sway, and a trend of about 15% in 150 beats."""
    trend = np.exp(rng.normal(0, 0.15) * np.arange(len(rhythm)) / 150)
    sway = (rhythm.intervals / rhythm.intervals.mean()) ** 0.15
    return Rhythm.of((rng.uniform(0.34, 0.58) * sway * trend).clip(min=0.31))


def sinus_arrhythmia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A sway of up to 15% over 4 to 15 beats, and at times the doubled intervals of exit block."""
    count = len(rhythm)
    breathing = np.sin(np.cumsum(rng.normal(rng.uniform(0.4, 1.5), 0.3, count)))
    intervals = rhythm.intervals * np.exp(rng.uniform(0, 0.15) * breathing)
    if rng.random() < 0.3:
        pauses = (rhythm.allowed == N) & (rng.random(count) < rng.uniform(0, 0.15))
        intervals[pauses] *= rng.normal(2, 0.1, pauses.sum())
    return replace(rhythm, intervals=intervals)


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


def atrial_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """One long run of S at 105 to 200 a minute, of which a sudden start or end shows."""
    count, beats = len(rhythm), np.arange(len(rhythm))
    start = rng.integers(4, max(5, count // 3))
    inside = ((beats >= start) & (beats < start + rng.uniform(0.3, 1.5) * count))[:: sign(rng)]
    usual = rng.uniform(0.62, 1.2)
    cycles = rng.uniform(0.3, min(0.56, 0.72 * usual)) * rng.lognormal(0, 0.015, count)
    outside = rhythm.intervals * usual / rhythm.intervals.mean()
    return rhythm.with_beats(inside, S, np.where(inside, cycles, outside))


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


def ventricular_tachycardia(
    rhythm: Rhythm, rng: Generator, rates: Range = (105, 215), lasting: float = 0.45
) -> Rhythm:
    """`lasting` is the chance that it never stops. The atria go on by themselves."""
    inside, cycles = _episodes(len(rhythm), lasting, rng), regular(rhythm, rng, rates, 0.05)
    rhythm = rhythm.with_beats(inside, V, np.where(inside, cycles.intervals, rhythm.intervals))
    p_waves = _sinus_node(rhythm, rng, (60, 110))
    return replace(rhythm, lone_p_waves=p_waves[np.interp(p_waves, rhythm.times, inside) > 0.9])


def pacing(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """A ventricular pacemaker at 50 to 100 a minute, which lets no interval be longer."""
    inside, period = _episodes(len(rhythm), 0.45, rng), rng.uniform(0.6, 1.2)
    paced = inside & (rhythm.allowed != V)
    if rng.random() < 0.35:  # it follows the atria, up to 130 a minute
        return rhythm.with_beats(paced, Q, rhythm.intervals.clip(0.46, period))
    intervals = np.where(inside, period, np.minimum(rhythm.intervals, 0.98 * period))
    return replace(rhythm.with_beats(paced, Q, intervals), has_p=rhythm.has_p & ~inside)


def dropped_beats(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Mobitz II: 5 to 40% of the P waves are blocked, without warning."""
    return rhythm.without(np.append(False, rng.random(len(rhythm) - 1) < rng.uniform(0.05, 0.4)))


def second_degree_block(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Of every 2 to 5 P waves only the first is conducted, or all but the last, ever later."""
    phase = np.arange(len(rhythm)) % (cycle := rng.integers(2, 6))
    blocked = phase > 0 if rng.random() < 0.5 else phase == cycle - 1
    return rhythm.without(blocked, delays=phase * rng.uniform(0, 0.05))


def complete_block(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """An escape rhythm that takes no notice of the P waves."""
    escape = regular(rhythm, rng, (18, 60))
    p_waves = _sinus_node(escape, rng, (45, 140))
    return replace(escape, has_p=~escape.has_p, lone_p_waves=p_waves)


def standstill(rhythm: Rhythm, rng: Generator, start: float, stop: float) -> Rhythm:
    """No beat between those times. In a quarter of the cases the atria stop too."""
    rest = rhythm.without((rhythm.times > start) & (rhythm.times < stop))
    kept = (rest.lone_p_waves < start) | (rest.lone_p_waves > stop) | (rng.random() < 0.75)
    return replace(rest, lone_p_waves=rest.lone_p_waves[kept])


def _episodes(count: int, lasting: float, rng: Generator) -> np.ndarray:
    """All beats with the chance `lasting`, or else stretches of 5 to 100 on average."""
    return stretches(count, log_uniform(rng, 0.01, 0.2), rng) | (rng.random() < lasting)


def _sinus_node(rhythm: Rhythm, rng: Generator, rates: Range) -> np.ndarray:
    """The times of P waves that have a rate of their own, for as long as the rhythm lasts."""
    period, end = 60 / log_uniform(rng, *rates), rhythm.times[-1]
    times = np.cumsum(period * rng.lognormal(0, rng.uniform(0, 0.05), int(end / period) + 2))
    return times - rng.random() * period
