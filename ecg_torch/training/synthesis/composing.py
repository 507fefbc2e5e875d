"""Play any rhythm on a patient's own waves and noise, for the built-in beat model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ecg_torch.training.synthesis import blocks, hearts, rhythms, sinus_node, tachycardias
from ecg_torch.training.synthesis.excerpt import FS, choose, log_uniform, sign
from ecg_torch.training.synthesis.hearts import Heart, Wave, aberrant, lay, median_heart
from ecg_torch.training.synthesis.labelled import CONDUCTED, IS_WIDE, LabelledExcerpt, N, S, V
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.rendering import render
from ecg_torch.training.synthesis.rhythms import Kind, Rhythm

Borrow = Callable[[int], Wave | None]  # another patient's complex of the class V or Q

_SLOW_RR_S = 0.6  # most wide rhythms that are faster come from a ventricle
_FLUTTER = partial(tachycardias.flutter, rates=(215, 340), fixed=0.45)
_SUSTAINED_VT = partial(tachycardias.ventricular_rhythm, rates=(95, 235))
_IDIOVENTRICULAR = partial(tachycardias.ventricular_rhythm, rates=(28, 100))
# What is made of a recorded rhythm, and what of a simulated sinus rhythm. Each danger has a healthy
# rhythm of the same rates beside it, lest the rate alone, or the look of a made signal, tell it.
_OF_RECORDED: dict[Kind, float] = {
    rhythms.unchanged: 0.15,
    rhythms.ectopy: 0.09,
    rhythms.pacing: 0.01,
    tachycardias.ventricular_salvos: 0.02,
}
_OF_SINUS: dict[Kind, float] = {
    rhythms.unchanged: 0.045,
    rhythms.ectopy: 0.08,
    rhythms.pacing: 0.03,
    rhythms.chaotic_atria: 0.015,
    rhythms.episode_of_fibrillation: 0.08,
    rhythms.atrial_runs: 0.012,
    rhythms.atrial_bigeminy: 0.02,
    rhythms.blocked_atrial_beats: 0.012,
    sinus_node.sinus_tachycardia: 0.05,
    sinus_node.exercise: 0.075,
    sinus_node.arousals: 0.04,
    sinus_node.deep_breathing: 0.04,
    sinus_node.sinus_bradycardia: 0.045,
    sinus_node.sinus_pauses: 0.03,
    sinus_node.sick_sinus: 0.015,
    sinus_node.junctional_rhythm: 0.035,
    tachycardias.atrial_tachycardia: 0.04,
    tachycardias.reentrant_tachycardia: 0.05,
    tachycardias.ventricular_tachycardia: 0.015,
    tachycardias.ventricular_salvos: 0.025,
    _SUSTAINED_VT: 0.14,
    _IDIOVENTRICULAR: 0.055,
    _FLUTTER: 0.085,
    partial(tachycardias.paroxysm, kind=_FLUTTER): 0.025,
    blocks.dropped_beats: 0.02,
    blocks.periodic_block: 0.09,
    blocks.block_with_any_escape: 0.035,
}
_OF_AF: dict[Kind, float] = {  # for a patient in AF
    rhythms.unchanged: 0.5,
    rhythms.ectopy: 0.4,
    tachycardias.ventricular_salvos: 0.1,
}


def plan(count: int, is_af: bool, recorded: RecordedRhythms, rng: Generator) -> Rhythm:
    """About `count` beats of any rhythm."""
    rhythm, mix = rhythms.sinus(count, rng), _OF_SINUS
    if is_af:
        in_af = (r for _ in range(8) if (r := recorded.draw(count, rng)).is_af.all())
        rhythm, mix = next(in_af, None) or rhythms.fibrillation(rhythm, rng), _OF_AF
    elif choose({True: sum(_OF_RECORDED.values()), False: sum(_OF_SINUS.values())}, rng):
        rhythm, mix = recorded.draw(count, rng), _OF_RECORDED
    intervals = rhythm.intervals.clip(0.26, 2.5) * rng.uniform(0.9, 1.15)
    rhythm = rhythm.with_beats((rhythm.allowed == S) & rhythm.is_af, N, intervals)
    rhythm = choose(mix, rng)(rhythm, rng)
    return rhythms.fusion_beats(rhythm, rng) if rng.random() < 0.1 else rhythm


def compose(
    base: LabelledExcerpt, rhythm: Rhythm, borrow: Borrow, rng: Generator
) -> LabelledExcerpt:
    """The rhythm, made of the waves and the noise of the `base`."""
    heart, is_af = median_heart(base, base.allowed & N > 0), base.af.all()
    (p_wave,), (qrs,), is_wide = heart.atrial, heart.ventricular, base.states[:, IS_WIDE].mean()
    start = rng.random() * rhythm.intervals[0]
    length = int((rhythm.times[-1] - start + rng.uniform(0.1, 0.6)) * FS)
    baseline = _baseline(base, heart, length) * rng.uniform(0.7 if is_af else 0.3, 1.1)
    is_slow = np.median(rhythm.intervals) > _SLOW_RR_S
    if is_wide != 1 and rng.random() < (0.12 if is_slow else 0.04):  # wide need not be ventricular
        qrs, is_wide = hearts.bundle_branch_block(qrs, rng), np.nan
    elif is_slow and rng.random() < 0.1 and (rhythm.has_p & (rhythm.allowed == N)).mean() > 0.5:
        qrs, is_wide = borrow(V) or qrs, np.nan  # and after a P wave, no shape need be
    p_size, f_size = rng.lognormal(0, 0.3), rng.uniform(0.1, 0.6)
    changes_rate = np.ptp(np.log(rhythm.intervals)) > 0.2
    is_chaotic = (rhythm.allowed == N | S).all()  # which without P waves would be AF
    if not is_slow and changes_rate and not is_chaotic and rng.random() < 0.25:
        p_size *= rng.random() ** 2  # lost in the T wave, so that only the change of rate tells
    if is_af:  # the baseline has the f waves, and what comes before each QRS is no P wave
        rhythm, p_size, f_size = replace(rhythm, has_p=rhythm.allowed != V), rng.random(), 0
    first_degree = rng.uniform(0.03, 0.18) * (rng.random() < 0.1 and is_slow)
    heart = Heart(
        [Wave(p_size * p_wave.x, p_wave.time - first_degree)],
        [qrs],
        heart.rr,
        f_waves=f_size,
        is_wide=is_wide,
        qt_power=rng.uniform(0.25, 0.6),
        pr_slope=rng.uniform(0, 0.12),
        circuit=hearts.flutter_circuit,
        strain=hearts.st_shift(qrs, rng) if rng.random() < 0.35 else None,
    )
    return render(rhythm, heart, partial(_draw_complex, qrs, borrow, rng), baseline, start, rng)


def with_ventricular_beats(
    excerpt: LabelledExcerpt, borrow: Borrow, rng: Generator
) -> LabelledExcerpt:
    """Put an early V in place of some conducted beats, and leave all else as it was recorded."""
    is_own, intervals = np.isin(excerpt.allowed, CONDUCTED), np.diff(excerpt.beats, prepend=0) / FS
    if is_own.sum() < 6:
        return excerpt
    has_room = is_own & np.roll(is_own, 1) & (intervals > 0.48)
    chosen = rhythms.scattered(has_room, rng, (0.03, 0.4), couplets=0)
    planned = rhythms.ventricular_beats(Rhythm.of(intervals, excerpt.allowed), rng, chosen)
    beats = excerpt.beats - chosen * (intervals - planned.intervals.clip(min=0.33)).clip(min=0) * FS
    (qrs,), x = median_heart(excerpt, is_own).ventricular, excerpt.leads.astype(float)
    lay(x, qrs, excerpt.beats[chosen], -1.0)
    lay(x, _draw_complex(qrs, borrow, rng, V), beats[chosen], rng.lognormal(0, 0.08, chosen.sum()))
    states = excerpt.states.copy()
    states[chosen, IS_WIDE] = 1
    return replace(excerpt, leads=x, beats=beats, allowed=planned.allowed, states=states)


def fitted_in(wave: Wave, count: int, rng: Generator) -> Wave:
    """Another patient's complex in `count` leads, at a size that suits this one."""
    x = wave.x[rng.permutation(max(count, len(wave.x)))[:count] % len(wave.x)]
    heights = np.array([[sign(rng) * log_uniform(rng, 0.5, 2.6)] for _ in range(count)])
    return aberrant(Wave(x, wave.time).scaled(heights), rng.uniform(0.9, 1.15), 0.3, rng)


def _baseline(base: LabelledExcerpt, heart: Heart, length: int) -> np.ndarray:
    """The noise and wander that the beats lie on, mirrored up to that length."""
    rest, time = base.leads.astype(float), np.arange(base.leads.shape[1])
    for wave in (*heart.atrial, *heart.ventricular):
        lay(rest, wave, base.beats, -1.0)
    is_calm = np.ones(len(time), bool)  # what is left of each QRS is bridged
    around = base.beats[:, None].astype(int) + np.arange(-FS // 12, FS // 11)
    is_calm[around.clip(0, len(time) - 1)] = False
    rest = Wave(rest[:, is_calm], time[is_calm]).at(time[int(base.beats[0]) : int(base.beats[-1])])
    return np.pad(rest, ((0, 0), (0, max(0, length - rest.shape[1]))), "reflect")[:, :length]


def _draw_complex(own: Wave, borrow: Borrow, rng: Generator, label: int) -> Wave:
    """Mostly another patient's. At times a V stands in for a paced complex."""
    wave = borrow(label if rng.random() < 0.85 else V) if rng.random() < 0.85 else None
    return wave or hearts.ventricular_focus(own, rng)
