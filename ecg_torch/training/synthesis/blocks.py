"""Rhythms in which P waves do not reach the ventricles."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ecg_torch.training.synthesis.excerpt import choose, stretches
from ecg_torch.training.synthesis.labelled import N, V
from ecg_torch.training.synthesis.rhythms import Range, Rhythm, own_p_waves, regular

_CYCLES = {2: 0.4, 3: 0.25, 4: 0.15, 5: 0.08, 6: 0.06, 8: 0.06}  # P waves, of which one is blocked


def dropped_beats(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Mobitz II: 2 to 35% of the P waves are blocked, without warning."""
    rhythm, share = _at_an_atrial_rate(rhythm, rng), rng.uniform(0.15, 0.6) ** 2
    return rhythm.without(np.append(False, rng.random(len(rhythm) - 1) < share))


def second_degree_block(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Of every 2 to 5 P waves only the first is conducted, or all but the last, ever later."""
    phase = np.arange(len(rhythm)) % (cycle := rng.integers(2, 6))
    blocked = phase > 0 if rng.random() < 0.5 else phase == cycle - 1
    return rhythm.without(blocked, delays=phase * rng.uniform(0, 0.05))


def periodic_block(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Second-degree block as it comes and goes: 2:1, 3:1, Mobitz II, or Wenckebach's, in which PR
    grows by less with each beat until one is dropped."""
    rhythm, cycle = _at_an_atrial_rate(rhythm, rng), choose(_CYCLES, rng)
    count, wavers = len(rhythm), rng.random() < 0.3
    lengths = np.maximum(2, cycle + wavers * rng.integers(-1, 2, count))
    phase = np.concatenate([np.arange(length) for length in lengths])[:count]
    blocked = phase == np.repeat(lengths, lengths)[:count] - 1
    if cycle == 3 and rng.random() < 0.2:
        blocked = phase > 0
    delays = (1 - 0.55**phase) * rng.uniform(0.06, 0.24) * (rng.random() < 0.6)
    is_on = stretches(count, 0.025, rng) | (rng.random() < 0.6)
    # A P wave comes a little sooner if a QRS lay before it.
    sooner = 1 - rng.uniform(0, 0.08) * (blocked & is_on) * (rng.random() < 0.5)
    rhythm = replace(rhythm, intervals=rhythm.intervals * sooner)
    return rhythm.without(blocked & is_on, delays * is_on)


def complete_block(
    rhythm: Rhythm, rng: Generator, rates: Range = (18, 60), atrial_rates: Range = (45, 140)
) -> Rhythm:
    """An escape rhythm that takes no notice of the P waves."""
    escape = regular(rhythm, rng, rates)
    p_waves = own_p_waves(escape, rng, atrial_rates)
    return replace(escape, has_p=~escape.has_p, lone_p_waves=p_waves, dropped=escape.times - 0.1)


def block_with_any_escape(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Complete block at its usual rates, with an escape from the junction or from a ventricle."""
    rhythm = complete_block(rhythm, rng, (24, 58), (62, 125))
    return rhythm.with_beats(rhythm.allowed == N, V if rng.random() < 0.3 else N, rhythm.intervals)


def standstill(rhythm: Rhythm, rng: Generator, start: float, stop: float) -> Rhythm:
    """No beat between those times. In a quarter of the cases the atria stop too."""
    rest = rhythm.without((rhythm.times > start) & (rhythm.times < stop))
    kept = (rest.lone_p_waves < start) | (rest.lone_p_waves > stop) | (rng.random() < 0.75)
    return replace(rest, lone_p_waves=rest.lone_p_waves[kept])


def _at_an_atrial_rate(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """50 to 135 a minute, and mostly under 100."""
    return Rhythm.of(rhythm.intervals * rng.triangular(0.45, 0.8, 1.2) / rhythm.intervals.mean())
