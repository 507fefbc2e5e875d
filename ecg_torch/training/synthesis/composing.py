"""Give any patient the rhythms and the ectopic beats of others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ecg_torch.simulate.intervals import add_ectopy, draw_fibrillation, draw_flutter, draw_sinus
from ecg_torch.training.ecg.af.objective import RecordedRhythms, Series
from ecg_torch.training.synthesis.excerpt import FS, drift, log_uniform, sign
from ecg_torch.training.synthesis.hearts import (
    Heart,
    Wave,
    atrial_focus,
    background,
    lay,
    reshaped,
    take_apart,
    ventricular_focus,
)
from ecg_torch.training.synthesis.labelled import (
    ANY_BEAT,
    CONDUCTED,
    F,
    LabelledExcerpt,
    N,
    Q,
    S,
    V,
)
from ecg_torch.training.synthesis.rhythms import (
    fibrillatory_waves,
    flutter_waves,
    pacing_spikes,
    regular_train,
)

Lend = Callable[[int], Wave | None]  # another patient's complex of the class V or Q
_KINDS = {
    "recorded": 0.40,
    "ectopy": 0.24,
    "atrial tachycardia": 0.04,
    "sinus tachycardia": 0.06,
    "paced": 0.08,
    "ventricular tachycardia": 0.04,
    "block": 0.03,
    "chaotic atria": 0.02,
    "flutter": 0.04,
    "sinus": 0.05,
}


def compose(
    base: LabelledExcerpt, rhythms: RecordedRhythms, lend: Lend, count: int, rng: Generator
) -> LabelledExcerpt:
    """About `count` beats of a new rhythm, made of the waves and the noise of the `base`.

    A base in AF stays in AF, on its own fibrillatory waves.
    """
    heart = take_apart(base, base.allowed & N > 0)
    kind = "af" if base.af.all() else rng.choice(list(_KINDS), p=list(_KINDS.values()))
    intervals, allowed, af = _draw_rhythm(kind, rhythms, count, rng)
    times = (intervals.cumsum() - rng.random() * intervals[0]) * FS
    length = int(times[-1] + rng.uniform(0.1, 0.6) * FS)
    x = background(base, heart, length) * rng.uniform(0.7 if kind == "af" else 0.3, 1.1)
    if rng.random() < 0.15:  # a bundle branch block: wide need not mean ventricular
        turn = rng.normal(0, 0.5, len(x))
        heart = heart._replace(ventricular=reshaped(heart.ventricular, rng.uniform(1.2, 1.9), turn))
    elif rng.random() < 0.09:  # and neither need a shape that looks it
        heart = heart._replace(ventricular=lend(V) or heart.ventricular)
    is_conducted = np.ones(count, bool)
    if kind == "block":
        is_conducted = rng.random(count) > rng.uniform(0.05, 0.4)
    _lay_atria(x, heart, kind, times, allowed, af, rng)
    times, allowed, af = times[is_conducted], allowed[is_conducted], af[is_conducted]
    _lay_ventricles(x, heart, times, allowed, lend, rng)
    if kind == "chaotic atria":
        allowed[:] = N | S
    return LabelledExcerpt(x, times, allowed, np.where(allowed == Q, np.nan, af), base.patients)


def with_ventricular_beats(lesson: LabelledExcerpt, lend: Lend, rng: Generator) -> LabelledExcerpt:
    """Put an early V in place of some conducted beats, and leave all else as it was recorded."""
    is_own, intervals = np.isin(lesson.allowed, CONDUCTED), np.diff(lesson.beats, prepend=0)
    chosen = is_own & np.roll(is_own, 1) & (rng.random(len(is_own)) < log_uniform(rng, 0.03, 0.4))
    chosen &= (intervals > 0.48 * FS) & (np.arange(len(chosen)) > 0)
    chosen &= ~np.roll(chosen, 1)
    if is_own.sum() < 6 or not chosen.any():
        return lesson
    heart, x, beats = take_apart(lesson, is_own), lesson.leads.astype(float), lesson.beats.copy()
    lay(x, heart.ventricular, beats[chosen], -1.0)
    coupling = rng.uniform(0.5, 0.85) * heart.rr * FS * rng.lognormal(0, 0.04, chosen.sum())
    beats[chosen] -= (intervals[chosen] - coupling.clip(min=0.33 * FS)).clip(min=0)
    lay(x, _focus(heart, V, lend, rng), beats[chosen], rng.lognormal(0, 0.08, chosen.sum()))
    return replace(lesson, leads=x, beats=beats, allowed=np.where(chosen, V, lesson.allowed))


def _draw_rhythm(
    kind: str, rhythms: RecordedRhythms, count: int, rng: Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    series = Series(draw_sinus(count, rng), np.zeros(count, np.int8), np.zeros(count, bool))
    if kind == "recorded" or (kind in ("ectopy", "paced") and rng.random() < 0.4):
        series = rhythms.draw(count, rng)
    if kind == "af":
        draws = (rhythms.draw(count, rng) for _ in range(8))
        simulated = Series(draw_fibrillation(count, rng), series.labels, ~series.is_af)
        series = next((each for each in draws if each.is_af.all()), simulated)
    intervals, labels = series.intervals.clip(0.26, 2.5) * rng.uniform(0.9, 1.15), series.labels
    af = 1.0 * series.is_af
    if kind == "ectopy" or (kind in ("recorded", "af") and rng.random() < 0.25):
        for label in (2,) if af.any() else ((1,), (1,), (2,), (1, 2))[rng.integers(4)]:
            intervals, added = add_ectopy(intervals, label, rng, 30 if label == 1 else 12)
            labels = np.where(added > 0, added, labels)
    allowed = np.where(labels < 3, 1 << labels.clip(max=2), ANY_BEAT).astype(np.uint8)
    allowed[(allowed == S) & (af == 1)] = N
    if kind == "chaotic atria":
        intervals = draw_fibrillation(count, rng).clip(min=0.4)
    elif kind == "sinus tachycardia":
        slowing = np.exp(rng.normal(0, 0.15) * np.linspace(0, count / 150, count))
        sway = (intervals / intervals.mean()) ** 0.15
        intervals = (rng.uniform(0.34, 0.58) * sway * slowing).clip(min=0.31)
    elif kind == "atrial tachycardia":
        start = int(rng.integers(4, max(5, count // 3)))
        inside = (np.arange(count) >= start) & (
            np.arange(count) < start + rng.uniform(0.3, 1.5) * count
        )
        inside, sinus = inside[:: sign(rng)], rng.uniform(0.62, 1.2)
        cycles = rng.uniform(0.3, min(0.56, 0.72 * sinus)) * rng.lognormal(0, 0.015, count)
        intervals = np.where(inside, cycles, intervals * sinus / intervals.mean())
        allowed[inside] = S
    elif kind == "flutter":
        intervals, af = draw_flutter(count, rng), np.ones(count)
        if rng.random() < 0.6:  # steady at 2:1 for long
            steady = intervals.min() * rng.lognormal(0, 0.015, count).clip(
                min=0.36 / intervals.min()
            )
            others = (
                draw_fibrillation(count, rng).clip(min=0.4) if rng.random() < 0.5 else intervals
            )
            inside = np.cumsum(rng.random(count) < 0.015) % 2 == rng.integers(2)
            intervals = np.where(inside, steady, others)
    elif kind in ("paced", "ventricular tachycardia"):
        inside = _stretches(count, rng)
        period = rng.uniform(0.6, 1.2) if kind == "paced" else log_uniform(rng, 0.27, 0.56)
        scatter = 0 if kind == "paced" else log_uniform(rng, 0.003, 0.05)
        if kind == "paced" and rng.random() < 0.65:  # else the pacemaker follows the atria
            intervals = np.where(inside, period, np.minimum(intervals, period * 0.98))
        elif kind == "paced":
            intervals = intervals.clip(0.46, period)
        else:
            intervals = np.where(inside, period * rng.lognormal(0, scatter, count), intervals)
        allowed[inside & (allowed != V)] = Q if kind == "paced" else V
    return intervals, allowed, af


def _stretches(count: int, rng: Generator) -> np.ndarray:
    if rng.random() < 0.45:
        return np.ones(count, bool)
    return np.cumsum(rng.random(count) < log_uniform(rng, 0.01, 0.2)) % 2 == rng.integers(2)


def _lay_atria(
    x: np.ndarray,
    heart: Heart,
    kind: str,
    times: np.ndarray,
    allowed: np.ndarray,
    af: np.ndarray,
    rng: Generator,
) -> None:
    length, count = x.shape[1], len(times)
    if kind == "flutter":
        atria = regular_train(length, rng.uniform(220, 330), rng)
        x += [rng.uniform(0.2, 0.6) * flutter_waves(length, atria, rng) for _ in x]
        return
    if kind == "af":
        lay(x, heart.atrial, times[allowed != V], rng.random())
        return
    if af.any():
        in_af = np.interp(np.arange(length), times, af)
        x += [rng.uniform(0, 0.6) * in_af * fibrillatory_waves(length, rng) for _ in x]
    size = rng.lognormal(0, 0.3) * rng.lognormal(0, 0.1, (len(x), count))
    focus = np.where(allowed == S, rng.integers(1, rng.integers(2, 4), count), 0)
    if kind == "chaotic atria":
        focus = rng.integers(3, size=count)
    has_p = (af == 0) & (allowed != V) & ((allowed != Q) | (not _is_steady(times[allowed == Q])))
    for number in range(3):
        wave, own = atrial_focus(heart.atrial, rng) if number else heart.atrial, focus == number
        lay(x, wave, times[own & has_p] + rng.normal(0, 0.4), size[:, own & has_p])
    if kind == "ventricular tachycardia":  # the atria go on by themselves
        atria = regular_train(length, rng.uniform(60, 110), rng)
        lay(x, heart.atrial, atria[np.interp(atria, times, allowed == V) > 0.9])


def _lay_ventricles(
    x: np.ndarray, heart: Heart, times: np.ndarray, allowed: np.ndarray, lend: Lend, rng: Generator
) -> None:
    count, intervals = len(times), np.diff(times, prepend=times[0] - heart.rr * FS) / FS
    recent = (intervals + np.append(intervals[1:], intervals[-1]) + np.median(intervals)) / 3
    pace = (recent / heart.rr).clip(0.3, 1.6) ** 0.55
    breathing = np.interp(times, np.arange(x.shape[1]), drift(x.shape[1], 1.5, rng))
    sizes = np.exp(rng.normal(0, 0.06, (len(x), 1)) * breathing + rng.normal(0, 0.02, count))
    is_own = ~np.isin(allowed, [V, Q])
    # A beat that comes early may find part of the ventricles not yet ready.
    aberrancy = (np.median(intervals) / intervals - 1.1).clip(0, 0.5) * 2 * rng.random(count)
    aberrancy *= rng.choice([0, 0.3, 0.3, 1])
    change = (aberrancy + rng.uniform(0, 0.15) * breathing) * is_own
    if (allowed == V).any() and rng.random() < 0.1:
        allowed[(allowed == N) & (rng.random(count) < 0.05)] = F
    fused = (allowed == F) * rng.uniform(0.35, 0.65, count)
    other = reshaped(heart.ventricular, rng.uniform(1, 1.3), rng.normal(0, 0.6, len(x)))
    if rng.random() < 0.06:  # a bundle branch block that comes and goes
        other = reshaped(heart.ventricular, rng.uniform(1.3, 1.9), rng.normal(0, 1.1, len(x)))
        other = (lend(V) if rng.random() < 0.3 else None) or other
        change = is_own * (fused == 0) * (np.cumsum(rng.random(count) < 0.04) % 2)
    lay(x, heart.ventricular, times, sizes * (is_own - change - fused), pace)
    lay(x, other, times, sizes * change, pace)
    focus = rng.integers(rng.choice([1, 1, 2, 3]), size=count)
    for label, number in ((V, 0), (V, 1), (V, 2), (Q, 0)):
        share = (allowed == label) * ((focus == number) | (label == Q))
        share = share + fused * ((label, number) == (V, 0))
        if (own := share > 0).any():
            wave = _focus(heart, label, lend, rng)
            scatter = rng.lognormal(0, 0.08 if label == V else 0.02, count)
            lay(
                x,
                wave,
                times[own],
                (sizes * share * scatter)[:, own],
                recent[own].clip(0.2, 0.8) ** 0.5 / 0.85,
            )
    _add_spikes(x, times[allowed == Q], rng)


def _focus(heart: Heart, label: int, lend: Lend, rng: Generator) -> Wave:
    wave = lend(label if rng.random() < 0.6 else V) if rng.random() < 0.75 else None
    return wave or ventricular_focus(heart.ventricular, rng)


def _is_steady(times: np.ndarray) -> bool:
    return len(times) > 4 and bool(np.median(np.abs(np.diff(times, n=2))) < 0.1)


def _add_spikes(x: np.ndarray, paced: np.ndarray, rng: Generator) -> None:
    if not len(paced):
        return
    delays = [rng.uniform(0.05, 0.11), *([rng.uniform(0.2, 0.32)] if rng.random() < 0.3 else [])]
    # Only a steady beat without P waves gives a pacemaker away where its spikes do not.
    least = 0.2 if _is_steady(paced) else 1
    for lead in x:
        for delay in delays:
            lead += rng.uniform(least, 1.5) * pacing_spikes(len(lead), paced - delay * FS, rng)
