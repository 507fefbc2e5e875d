"""Draw varied lessons from the records: other leads, speeds, rhythms, recorders and noise."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.composing import compose, with_ventricular_beats
from ecg_torch.training.synthesis.corruption import add_faults, add_noise, refilter
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, bumps, log_uniform, sign
from ecg_torch.training.synthesis.hearts import Wave, borrowed, levelled
from ecg_torch.training.synthesis.labelled import (
    CONDUCTED,
    NO_BEAT,
    F,
    LabelledExcerpt,
    Q,
    S,
    V,
    mixed_leads,
)
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.signal_bank import SignalBank

# Of the draws. One from a long record holds about four times the beats of the others.
_SHARES = {"long": 0.2, "clip": 0.37, "twelve leads": 0.05, "composed": 0.38}
_HARD_SHARE = 0.28
_LONG_S, _BASE_S, _APART_S = 100.0, 25.0, 0.2
_LENT_BEFORE, _LENT_AFTER = round(0.14 * FS), round(0.48 * FS)


class ExcerptSampler:
    """A patient borrows complexes only from those of the same fold, which `folds` gives."""

    def __init__(
        self,
        lessons: Sequence[LabelledExcerpt],
        folds: Mapping[str, int],
        rhythms: RecordedRhythms,
        bank: SignalBank,
    ) -> None:
        self.folds, self.rhythms, self.bank = folds, rhythms, bank
        self.groups: dict[str, list[LabelledExcerpt]] = defaultdict(list)
        self.lenders: dict[tuple[int, int], list[tuple[frozenset[str], list[Wave]]]] = {}
        for lesson in (lesson for lesson in lessons if len(lesson.beats) > 3):
            is_long = lesson.leads.shape[1] > _LONG_S * FS
            kind = "twelve leads" if len(lesson.leads) > 2 else "clip"
            self.groups["long" if is_long else kind].append(lesson)
            for label in (V, Q):
                if waves := _isolated(lesson, label):
                    key = (self._fold(lesson), label)
                    self.lenders.setdefault(key, []).append((lesson.patients, waves))
        self.weights = {name: _weights(group) for name, group in self.groups.items()}

    def draw(self, rng: Generator) -> LabelledExcerpt:
        kinds = [kind for kind in _SHARES if kind in self.groups or kind == "composed"]
        shares = np.array([_SHARES[kind] for kind in kinds])
        kind = rng.choice(kinds, p=shares / shares.sum())
        base = self._base(rng) if kind == "composed" else None
        lesson = base or self._recorded(kind, rng)
        lenders, count = set(lesson.patients), len(lesson.leads)

        def lend(label: int) -> Wave | None:
            if not (offers := self.lenders.get((self._fold(lesson), label))):
                return None
            patients, waves = offers[rng.integers(len(offers))]
            lenders.update(patients)
            return borrowed(waves[rng.integers(len(waves))], count, rng)

        if base is not None:
            beats = int(log_uniform(rng, 10, 60) if rng.random() < 0.4 else rng.uniform(130, 190))
            varied = compose(base, self.rhythms, lend, beats, rng)
        else:
            varied = with_ventricular_beats(lesson, lend, rng) if rng.random() < 0.2 else lesson
        is_hard = rng.random() < (_HARD_SHARE / 2 if kind == "clip" else _HARD_SHARE)
        if not is_hard and rng.random() < 0.4:
            varied = self._with_false_beats(varied, rng)
        leads = self._corrupted(varied, is_hard, rng)
        return replace(varied, leads=leads, patients=frozenset(lenders), is_hard=is_hard)

    def _fold(self, lesson: LabelledExcerpt) -> int:
        return self.folds.get(min(lesson.patients), -1)

    def _recorded(self, kind: str, rng: Generator) -> LabelledExcerpt:
        kind = kind if kind in self.groups else next(iter(self.groups))
        lesson = self.groups[kind][rng.choice(len(self.groups[kind]), p=self.weights[kind])]
        total, speed = lesson.leads.shape[1] - 2, log_uniform(rng, 0.78, 1.33)
        seconds = log_uniform(rng, 105, 260) if rng.random() < 0.8 else log_uniform(rng, 10, 60)
        if kind == "clip" and rng.random() < 0.15:
            seconds = 10
        span = min(total, seconds * FS * speed)
        centre, rare = rng.uniform(0, total), np.isin(lesson.allowed, [S, V, F])
        if rare.any() and rng.random() < 0.6:
            centre = rng.choice(lesson.beats[rare])
        start = np.clip(centre - rng.random() * span, 0, total - span)
        count = 2 if rng.random() < 0.55 else 1
        return mixed_leads(lesson.cut(start, int(span / speed), speed), count, rng)

    def _base(self, rng: Generator) -> LabelledExcerpt | None:
        """Some seconds of any patient's slow sinus rhythm, or at times of AF."""
        af, shortest = (1, 0.4) if rng.random() < 0.2 else (0, 0.6)
        for _ in range(60):
            group = self.groups[rng.choice(list(self.groups))]
            lesson = group[rng.integers(len(group))]
            length = min(lesson.leads.shape[1] - 2, round(_BASE_S * FS))
            start = rng.uniform(0, lesson.leads.shape[1] - 2 - length)
            inside = (lesson.beats >= start) & (lesson.beats < start + length)
            intervals = np.diff(lesson.beats[inside]) / FS
            is_plain = np.isin(lesson.allowed[inside], CONDUCTED) & (lesson.af[inside] == af)
            has_room = (intervals > shortest) & (intervals < 1.8)
            if is_plain.all() and len(intervals) > 5 and has_room.all():
                return mixed_leads(lesson.cut(start, length), 2 if rng.random() < 0.7 else 1, rng)
        return None

    def _with_false_beats(self, lesson: LabelledExcerpt, rng: Generator) -> LabelledExcerpt:
        """Brief artefacts, on beats and between them, as if the detector had fallen for them."""
        leads, length, reach = lesson.leads.astype(float), lesson.leads.shape[1], FS // 2
        if length < 3 * FS or len(lesson.beats) < 3:
            return lesson
        source, false = noise.any_noise(self.bank, 10 * FS, rng), list[int]()
        height = np.abs(source - uniform_filter1d(source, FS // 4))[reach:-reach]
        peaks = find_peaks(height, distance=FS // 2)[0]
        for at in rng.integers(length, size=rng.integers(1, 3 + length // (12 * FS))):
            peak = rng.choice(peaks, p=height[peaks] ** 2 / (height[peaks] ** 2).sum())
            piece = source[peak : peak + 2 * reach] / height[peak]
            fade = np.exp(-((np.arange(-reach, reach) / (log_uniform(rng, 0.03, 0.25) * FS)) ** 2))
            sizes = rng.normal(0, 1, len(leads)) * (rng.random(len(leads)) < 0.6)
            sizes[rng.integers(len(leads))] = sign(rng) * log_uniform(rng, 0.3, 2.5)
            places = at + np.arange(-reach, reach)
            inside = (places >= 0) & (places < length)
            leads[:, places[inside]] += sizes[:, None] * ((piece - piece.mean()) * fade)[inside]
            if np.abs(np.append(lesson.beats, false) - at).min() > _APART_S * FS:
                false.append(at)
        beats = np.append(lesson.beats, false)
        order, af = beats.argsort(), np.interp(false, lesson.beats, lesson.af).round()
        allowed = np.append(lesson.allowed, [NO_BEAT] * len(false)).astype(np.uint8)
        af = np.append(lesson.af, af)
        return replace(
            lesson, leads=leads, beats=beats[order], allowed=allowed[order], af=af[order]
        )

    def _corrupted(self, lesson: LabelledExcerpt, is_hard: bool, rng: Generator) -> np.ndarray:
        length, leads = lesson.leads.shape[1], []
        loudest = log_uniform(rng, 0.25, 0.9) if is_hard else rng.uniform(-0.2, 0.22)
        loudest = (
            loudest if is_hard or len(lesson.leads) == 1 or rng.random() < 0.7 else 2 * loudest
        )
        shared = Excerpt.without_beats(np.zeros(length))
        if loudest > 0 and len(lesson.leads) > 1 and rng.random() < 0.35:
            add_noise(shared, self.bank, loudest, rng)
        for lead in lesson.leads:
            excerpt = Excerpt.without_beats(lead + rng.normal(0, 1) * shared.x)
            if rng.random() < 0.2:
                pace = np.sqrt(np.median(np.diff(lesson.beats, prepend=0)) / FS)
                t_waves = lesson.beats + rng.uniform(0.22, 0.32) * min(pace, 1.2) * FS
                excerpt.x += bumps(length, t_waves, rng.normal(0, 0.25), rng.uniform(0.03, 0.06))
            refilter(excerpt, rng)
            if loudest > 0 and not shared.x.any():
                add_noise(excerpt, self.bank, loudest, rng)
            if rng.random() < 0.6 * is_hard:
                add_faults(excerpt, self.bank, rng)
            leads.append(excerpt.x)
        if len(leads) > 1 and rng.random() < 0.04:
            leads[1] = noise.not_an_ecg(self.bank, length, rng)
        return np.stack(leads).astype(np.float32)


def _weights(lessons: Sequence[LabelledExcerpt]) -> np.ndarray:
    """Records with ectopy or AF are drawn more often, though far less than in proportion."""
    rare = [
        np.isin(lesson.allowed, [S, V, Q]).sum() + 2 * np.nansum(lesson.af) for lesson in lessons
    ]
    weights = (np.minimum(rare, 1000) + 8.0) ** 0.3
    return weights / weights.sum()


def _isolated(lesson: LabelledExcerpt, label: int) -> list[Wave]:
    """Some beats of that class that no neighbour's complex overlaps."""
    beats = lesson.beats
    is_clear = (np.diff(beats, prepend=0) > 0.45 * FS) & (np.diff(beats, append=0) > 0.7 * FS)
    found = beats[is_clear & (lesson.allowed == label)].round().astype(int)
    pieces = (
        lesson.leads[:, at - _LENT_BEFORE : at + _LENT_AFTER]
        for at in found[:: 1 + len(found) // 12]
    )
    return [Wave(levelled(piece), _LENT_BEFORE) for piece in pieces]
