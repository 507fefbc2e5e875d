"""Draw excerpts for the built-in beat model: other leads, speeds, rhythms, recorders and noise."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ecg_torch.training.synthesis import hearts, noise, rhythms
from ecg_torch.training.synthesis.corruption import add_faults, draw_noise, refilter, t_waves
from ecg_torch.training.synthesis.excerpt import FS, choose, log_uniform, pick, sign
from ecg_torch.training.synthesis.hearts import Heart, Wave, aberrant, lay, median_heart
from ecg_torch.training.synthesis.labelled import CONDUCTED, NO_BEAT, F, LabelledExcerpt, N, Q, S, V
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.rendering import render
from ecg_torch.training.synthesis.rhythms import Kind, Rhythm
from ecg_torch.training.synthesis.signal_bank import SignalBank

# Of the draws. One from a long record holds about four times the beats of the others.
_SHARES = {"long": 0.2, "clip": 0.37, "twelve leads": 0.05, "composed": 0.38}
# Of the composed ones: what is made of a recorded rhythm, and what of a simulated sinus rhythm.
_OF_RECORDED: dict[Kind, float] = {
    rhythms.unchanged: 0.3,
    rhythms.ectopy: 0.2,
    rhythms.pacing: 0.03,
}
_OF_SINUS: dict[Kind, float] = {
    rhythms.unchanged: 0.05,
    rhythms.ectopy: 0.14,
    rhythms.pacing: 0.05,
    rhythms.sinus_tachycardia: 0.06,
    rhythms.atrial_tachycardia: 0.04,
    rhythms.ventricular_tachycardia: 0.04,
    rhythms.flutter: 0.04,
    rhythms.dropped_beats: 0.03,
    rhythms.chaotic_atria: 0.02,
}
_OF_AF: dict[Kind, float] = {rhythms.unchanged: 0.75, rhythms.ectopy: 0.25}  # for a patient in AF
_HARD_SHARE = 0.28  # get so much noise that the detector must be run on them
_LONG_S = 100.0  # a shorter record is a clip
_BASE_S = 25.0  # give a composed excerpt its waves and its baseline
_APART_S = 0.2  # an artefact nearer to a beat is no detection of its own

Borrow = Callable[[int], Wave | None]  # another patient's complex of the class V or Q


class ExcerptSampler:
    """A patient borrows complexes only from those of the same fold, which `folds` gives."""

    def __init__(
        self,
        records: Sequence[LabelledExcerpt],
        folds: Mapping[str, int],
        recorded: RecordedRhythms,
        bank: SignalBank,
    ) -> None:
        self.folds, self.recorded, self.bank = folds, recorded, bank
        self.groups: dict[str, list[LabelledExcerpt]] = defaultdict(list)
        self.complexes: dict[tuple[int, int], list[tuple[frozenset[str], list[Wave]]]] = {}
        for record in (record for record in records if len(record.beats) > 3):
            is_long = record.leads.shape[1] > _LONG_S * FS
            kind = "twelve leads" if len(record.leads) > 2 else "clip"
            self.groups["long" if is_long else kind].append(record)
            for label in (V, Q):
                if waves := hearts.isolated_beats(record, label):
                    key = (self._fold(record), label)
                    self.complexes.setdefault(key, []).append((record.patients, waves))
        self.weights = {name: _weights(group) for name, group in self.groups.items()}

    def draw(self, rng: Generator) -> LabelledExcerpt:
        kind = choose({k: v for k, v in _SHARES.items() if k in (*self.groups, "composed")}, rng)
        base = self._base(rng) if kind == "composed" else None
        excerpt = base or self._recorded(kind, rng)
        patients, fold, count = set(excerpt.patients), self._fold(excerpt), len(excerpt.leads)

        def borrow(label: int) -> Wave | None:
            if (fold, label) not in self.complexes:
                return None
            owners, waves = pick(self.complexes[fold, label], rng)
            patients.update(owners)
            return _fitted_in(pick(waves, rng), count, rng)

        if base is not None:
            excerpt = _composed(base, self._plan(bool(base.af.all()), rng), borrow, rng)
        elif rng.random() < 0.2:
            excerpt = _with_ventricular_beats(excerpt, borrow, rng)
        is_hard = rng.random() < (_HARD_SHARE / 2 if kind == "clip" else _HARD_SHARE)
        if not is_hard and rng.random() < 0.4:
            excerpt = self._with_false_beats(excerpt, rng)
        leads = self._corrupted(excerpt, is_hard, rng)
        return replace(excerpt, leads=leads, patients=frozenset(patients), is_hard=is_hard)

    def _fold(self, excerpt: LabelledExcerpt) -> int:
        return self.folds.get(min(excerpt.patients), -1)

    def _recorded(self, kind: str, rng: Generator) -> LabelledExcerpt:
        """Mostly minutes of a record, and more often than not around an ectopic beat."""
        kind = kind if kind in self.groups else next(iter(self.groups))
        record = self.groups[kind][rng.choice(len(self.groups[kind]), p=self.weights[kind])]
        total, speed = record.leads.shape[1] - 2, log_uniform(rng, 0.78, 1.33)
        seconds = log_uniform(rng, 105, 260) if rng.random() < 0.8 else log_uniform(rng, 10, 60)
        if kind == "clip" and rng.random() < 0.15:
            seconds = 10
        span = min(total, seconds * FS * speed)
        centre, rare = rng.uniform(0, total), np.isin(record.allowed, [S, V, F])
        if rare.any() and rng.random() < 0.6:
            centre = rng.choice(record.beats[rare])
        start, count = centre - rng.random() * span, 2 if rng.random() < 0.55 else 1
        return record.cut(start, int(span / speed), speed).mixed(count, rng)

    def _base(self, rng: Generator) -> LabelledExcerpt | None:
        """Some seconds of any patient's sinus rhythm or AF, slow enough to part the waves."""
        af, shortest = (1, 0.4) if rng.random() < 0.2 else (0, 0.6)
        for _ in range(60):
            record = pick(pick([*self.groups.values()], rng), rng)
            length = min(record.leads.shape[1] - 2, round(_BASE_S * FS))
            start = rng.uniform(0, record.leads.shape[1] - 2 - length)
            inside = (record.beats >= start) & (record.beats < start + length)
            intervals = np.diff(record.beats[inside]) / FS
            is_plain = np.isin(record.allowed[inside], CONDUCTED) & (record.af[inside] == af)
            has_room = (intervals > shortest) & (intervals < 1.8)
            if is_plain.all() and len(intervals) > 5 and has_room.all():
                return record.cut(start, length).mixed(2 if rng.random() < 0.7 else 1, rng)
        return None

    def _plan(self, is_af: bool, rng: Generator) -> Rhythm:
        """The beats of a strip, or of some minutes."""
        count = int(log_uniform(rng, 10, 60) if rng.random() < 0.4 else rng.uniform(130, 190))
        rhythm, mix = rhythms.sinus(count, rng), _OF_SINUS
        if is_af:
            in_af = (r for _ in range(8) if (r := self.recorded.draw(count, rng)).is_af.all())
            rhythm, mix = next(in_af, None) or rhythms.fibrillation(rhythm, rng), _OF_AF
        elif choose({True: sum(_OF_RECORDED.values()), False: sum(_OF_SINUS.values())}, rng):
            rhythm, mix = self.recorded.draw(count, rng), _OF_RECORDED
        intervals = rhythm.intervals.clip(0.26, 2.5) * rng.uniform(0.9, 1.15)
        rhythm = rhythm.with_beats((rhythm.allowed == S) & rhythm.is_af, N, intervals)
        rhythm = choose(mix, rng)(rhythm, rng)
        return rhythms.fusion_beats(rhythm, rng) if rng.random() < 0.1 else rhythm

    def _with_false_beats(self, excerpt: LabelledExcerpt, rng: Generator) -> LabelledExcerpt:
        """Brief artefacts, on beats and between them, as if the detector had fallen for them."""
        leads, length, reach = excerpt.leads.astype(float), excerpt.leads.shape[1], FS // 2
        if length < 3 * FS or len(excerpt.beats) < 3:
            return excerpt
        source, false = noise.any_noise(self.bank, 10 * FS, rng), list[int]()
        height = np.abs(source - uniform_filter1d(source, FS // 4))[reach:-reach]
        peaks, time = find_peaks(height, distance=FS // 2)[0], np.arange(-reach, reach) / FS
        for at in rng.integers(length, size=rng.integers(1, 3 + length // (12 * FS))):
            peak = rng.choice(peaks, p=height[peaks] ** 2 / (height[peaks] ** 2).sum())
            piece = source[peak : peak + 2 * reach] / height[peak]
            piece = (piece - piece.mean()) * np.exp(-((time / log_uniform(rng, 0.03, 0.25)) ** 2))
            sizes = rng.normal(0, 1, len(leads)) * (rng.random(len(leads)) < 0.6)
            sizes[rng.integers(len(leads))] = sign(rng) * log_uniform(rng, 0.3, 2.5)
            lay(leads, Wave(np.outer(sizes, piece), time), np.array([at]))
            if np.abs(np.append(excerpt.beats, false) - at).min() > _APART_S * FS:
                false.append(at)
        beats = np.append(excerpt.beats, false)
        allowed = np.append(excerpt.allowed, [NO_BEAT] * len(false)).astype(np.uint8)
        af = np.append(excerpt.af, np.interp(false, excerpt.beats, excerpt.af).round())
        order = beats.argsort()
        return replace(
            excerpt, leads=leads, beats=beats[order], allowed=allowed[order], af=af[order]
        )

    def _corrupted(self, excerpt: LabelledExcerpt, is_hard: bool, rng: Generator) -> np.ndarray:
        """Half of the easy excerpts get no noise. Two leads can bear more, and may share it."""
        length, has_two, leads = excerpt.leads.shape[1], len(excerpt.leads) > 1, []
        loudest = log_uniform(rng, 0.25, 0.9) if is_hard else rng.uniform(-0.2, 0.22)
        loudest *= 2 if has_two and not is_hard and rng.random() < 0.3 else 1
        is_shared = loudest > 0 and has_two and rng.random() < 0.35
        shared = draw_noise(self.bank, length, loudest, rng) if is_shared else 0
        for lead in excerpt.leads:
            x = lead + rng.normal(0, 1) * shared
            if rng.random() < 0.2:
                x += rng.normal(0, 0.25) * t_waves(length, excerpt.beats, rng)
            x = refilter(x, rng)
            if loudest > 0 and not is_shared:
                x += draw_noise(self.bank, length, loudest, rng)
            leads.append(add_faults(x, self.bank, rng)[0] if is_hard and rng.random() < 0.6 else x)
        if has_two and rng.random() < 0.04:
            leads[1] = noise.not_an_ecg(self.bank, length, rng)
        return np.stack(leads).astype(np.float32)


def _composed(
    base: LabelledExcerpt, rhythm: Rhythm, borrow: Borrow, rng: Generator
) -> LabelledExcerpt:
    """The rhythm, made of the waves and the noise of the `base`."""
    heart, is_af = median_heart(base, base.allowed & N > 0), base.af.all()
    (p_wave,), (qrs,) = heart.atrial, heart.ventricular
    start = rng.random() * rhythm.intervals[0]
    length = int((rhythm.times[-1] - start + rng.uniform(0.1, 0.6)) * FS)
    baseline = _baseline(base, heart, length) * rng.uniform(0.7 if is_af else 0.3, 1.1)
    if rng.random() < 0.15:  # a bundle branch block: wide need not mean ventricular
        qrs = aberrant(qrs, rng.uniform(1.2, 1.9), 0.5, rng)
    elif rng.random() < 0.09:  # and neither need a shape that looks it
        qrs = borrow(V) or qrs
    p_size, f_size = rng.lognormal(0, 0.3), rng.uniform(0.1, 0.6)
    if is_af:  # the baseline has the f waves, and what comes before each QRS is no P wave
        rhythm, p_size, f_size = replace(rhythm, has_p=rhythm.allowed != V), rng.random(), 0
    heart = Heart([Wave(p_size * p_wave.x, p_wave.time)], [qrs], heart.rr, f_waves=f_size)
    return render(rhythm, heart, partial(_draw_complex, qrs, borrow, rng), baseline, start, rng)


def _with_ventricular_beats(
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
    return replace(excerpt, leads=x, beats=beats, allowed=planned.allowed)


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
    """Mostly another patient's. Few are paced, so a V often stands in for a paced complex."""
    wave = borrow(label if rng.random() < 0.6 else V) if rng.random() < 0.75 else None
    return wave or hearts.ventricular_focus(own, rng)


def _fitted_in(wave: Wave, count: int, rng: Generator) -> Wave:
    """Another patient's complex in `count` leads, at a size that suits this one."""
    x = wave.x[rng.permutation(max(count, len(wave.x)))[:count] % len(wave.x)]
    heights = np.array([[sign(rng) * log_uniform(rng, 0.5, 2.6)] for _ in range(count)])
    return aberrant(Wave(x, wave.time).scaled(heights), rng.uniform(0.9, 1.15), 0.3, rng)


def _weights(records: Sequence[LabelledExcerpt]) -> np.ndarray:
    """Records with ectopy or AF are drawn more often, though far less than in proportion."""
    rare = [np.isin(each.allowed, [S, V, Q]).sum() + 2 * np.nansum(each.af) for each in records]
    weights = (np.minimum(rare, 1000) + 8.0) ** 0.3
    return weights / weights.sum()
