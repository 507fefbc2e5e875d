"""Draw excerpts for the built-in beat model: other leads, speeds, rhythms, recorders and noise."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from ecg_torch.training.synthesis import composing, hearts, noise
from ecg_torch.training.synthesis.corruption import add_faults, draw_noise, refilter, t_waves
from ecg_torch.training.synthesis.excerpt import FS, choose, log_uniform, pick, sign
from ecg_torch.training.synthesis.hearts import Wave, lay
from ecg_torch.training.synthesis.labelled import (
    CONDUCTED,
    IS_BLOCKED,
    IS_FLUTTER,
    NO_BEAT,
    F,
    LabelledExcerpt,
    Q,
    S,
    V,
)
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.signal_bank import SignalBank

STRIP_LEADS = 6  # of a resting ECG's twelve, which an excerpt keeps
# Of the draws. One from a long record holds about three times the beats of a clip.
_SHARES = {"long": 0.125, "healthy": 0.03, "clip": 0.125, "strip": 0.22}
_COMPOSED_SHARES = {"composed": 0.42, "composed strip": 0.14}
_BASE_SHARES = {"long": 0.25, "healthy": 0.05, "clip": 0.15, "strip": 0.55}  # that give their waves
_TOPIC_POWER = 0.3  # a topic's share of the strips grows as its number of records to this power
# The topics that are the hardest to tell from their neighbours.
_FAVOURED = {"af": 1.8, "paced": 2.0, "svt": 1.8, "flutter": 1.3, "av_block": 1.3}
_HARD_SHARE = 0.24  # get so much noise that the detector must be run on them
_HARD_PARTS = {"clip": 0.5, "strip": 0.1, "composed strip": 0.1}  # of that, in calmer recordings
_COARSE_SHARES = {True: 0.6, False: 0.15}  # are read at 100 Hz: of the strips, and of the rest
_COARSE_PACED = 0.75  # a paced strip has mostly lost its spikes, which a finer one would show
_LONG_S = 100.0  # a shorter record is a clip, or with many leads a strip
_BASE_S = 25.0  # give a composed excerpt its waves and its baseline
_APART_S = 0.2  # an artefact nearer to a beat is no detection of its own
_FAST_S = 0.5  # an interval
_SURGE = 0.87  # a healthy heart's intervals fall to this part within three beats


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
        self.complexes: dict[tuple[int, int, bool], list[tuple[frozenset[str], list[Wave]]]] = {}
        for record in (record for record in records if len(record.beats) > 3):
            self.groups[kind := _kind_of(record)].append(record)
            for label in (V, Q):
                if waves := hearts.isolated_beats(record, label):
                    key = (self._fold(record), label, kind == "strip")
                    self.complexes.setdefault(key, []).append((record.patients, waves))
        self.ends = {name: _weights(name, group).cumsum() for name, group in self.groups.items()}

    def draw(self, rng: Generator) -> LabelledExcerpt:
        kind = choose(self._at_hand(_SHARES) | _COMPOSED_SHARES, rng)
        base = self._base(kind == "composed strip", rng) if kind in _COMPOSED_SHARES else None
        excerpt = base or self._recorded(kind, rng)
        patients, fold, count = set(excerpt.patients), self._fold(excerpt), len(excerpt.leads)

        def borrow(label: int) -> Wave | None:
            first = count > 2 or rng.random() < 0.5  # only a strip has so many leads to lend
            lenders = (self.complexes.get((fold, label, side)) for side in (first, not first))
            if not (found := next(filter(None, lenders), None)):
                return None
            owners, waves = pick(found, rng)
            patients.update(owners)
            return composing.fitted_in(pick(waves, rng), count, rng)

        if base is not None:
            beats = log_uniform(rng, 12, 50) if rng.random() < 0.72 else rng.uniform(90, 170)
            beats = rng.uniform(10, 24) if count > 2 else beats
            rhythm = composing.plan(int(beats), bool(base.af.all()), self.recorded, rng)
            excerpt = composing.compose(base, rhythm, borrow, rng)
        elif rng.random() < (0.05 if count > 2 else 0.2):
            excerpt = composing.with_ventricular_beats(excerpt, borrow, rng)
        is_hard = rng.random() < _HARD_SHARE * _HARD_PARTS.get(kind, 1)
        if not is_hard and rng.random() < (0.08 if count > 2 else 0.4):
            excerpt = self._with_false_beats(excerpt, rng)
        coarse = _COARSE_SHARES[count > 2]
        if base is None and count > 2 and excerpt.topic == "paced":
            coarse = _COARSE_PACED
        return replace(
            excerpt,
            leads=self._corrupted(excerpt, is_hard, rng),
            patients=frozenset(patients),
            is_hard=is_hard,
            rate=FS // 2 if rng.random() < coarse else FS,
        )

    def _fold(self, excerpt: LabelledExcerpt) -> int:
        return self.folds.get(min(excerpt.patients), -1)

    def _at_hand(self, shares: Mapping[str, float]) -> dict[str, float]:
        return {kind: share for kind, share in shares.items() if kind in self.groups}

    def _weighted(self, kind: str, rng: Generator) -> LabelledExcerpt:
        ends = self.ends[kind]
        return self.groups[kind][ends.searchsorted(rng.random() * ends[-1])]

    def _recorded(self, kind: str, rng: Generator) -> LabelledExcerpt:
        """Up to minutes of a record, and more often than not around something rare."""
        kind = kind if kind in self.groups else next(iter(self.groups))
        record = self._weighted(kind, rng)
        total, speed = record.leads.shape[1] - 2, log_uniform(rng, 0.78, 1.33)
        seconds = log_uniform(rng, 90, 220) if rng.random() < 0.6 else log_uniform(rng, 12, 60)
        if kind == "clip" and rng.random() < 0.15:
            seconds = 10
        if kind == "strip":  # whose rate and width are part of its label
            speed **= 0.45
        if record.topic == "normal" and rng.random() < 0.1:  # as a child's heart beats
            speed = rng.uniform(1.33, 2.1)
            seconds /= speed
        span = min(total, seconds * FS * speed)
        centre, rare = rng.uniform(0, total), _landmarks(record)
        if rare.any() and rng.random() < 0.6:
            centre = rng.choice(record.beats[rare])
        start, count = centre - rng.random() * span, 2 if rng.random() < 0.55 else 1
        count = STRIP_LEADS if kind == "strip" else count
        return record.cut(start, int(span / speed), speed).mixed(count, rng)

    def _base(self, is_strip: bool, rng: Generator) -> LabelledExcerpt | None:
        """Some seconds of any patient's sinus rhythm or AF, slow enough to part the waves."""
        af, shortest = (1, 0.4) if rng.random() < 0.12 else (0, 0.6)
        is_strip &= "strip" in self.groups
        for _ in range(60):
            kind = "strip" if is_strip else choose(self._at_hand(_BASE_SHARES), rng)
            record = pick(self.groups[kind], rng)
            length = min(record.leads.shape[1] - 2, round(_BASE_S * FS))
            start = rng.uniform(0, record.leads.shape[1] - 2 - length)
            inside = (record.beats >= start) & (record.beats < start + length)
            intervals = np.diff(record.beats[inside]) / FS
            is_plain = np.isin(record.allowed[inside], CONDUCTED) & (record.af[inside] == af)
            is_plain &= record.states[inside, IS_BLOCKED] != 1
            has_room = (intervals > shortest) & (intervals < 1.8)
            if is_plain.all() and len(intervals) > 5 and has_room.all():
                count = STRIP_LEADS if is_strip else 2 if rng.random() < 0.6 else 1
                return record.cut(start, length).mixed(count, rng)
        return None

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
        following = excerpt.beats.searchsorted(false).clip(max=len(excerpt.beats) - 1)
        states = np.concatenate([excerpt.states, excerpt.states[following]])
        order = beats.argsort()
        return replace(
            excerpt, leads=leads, beats=beats[order], allowed=allowed[order], states=states[order]
        )

    def _corrupted(self, excerpt: LabelledExcerpt, is_hard: bool, rng: Generator) -> np.ndarray:
        """Half of the easy excerpts get no noise, and more of the strips. Two leads can bear more,
        and may share it."""
        length, has_two, leads = excerpt.leads.shape[1], len(excerpt.leads) > 1, []
        quietest = -0.6 if len(excerpt.leads) > 2 else -0.2
        loudest = log_uniform(rng, 0.25, 0.9) if is_hard else rng.uniform(quietest, 0.22)
        loudest *= 2 if has_two and not is_hard and rng.random() < 0.3 else 1
        is_shared = loudest > 0 and has_two and rng.random() < 0.35
        shared = draw_noise(self.bank, length, loudest, rng) if is_shared else 0
        for lead in excerpt.leads:
            x = lead + rng.normal(0, 1) * shared
            if rng.random() < 0.2 and len(excerpt.beats) > 1:
                x += rng.normal(0, 0.25) * t_waves(length, excerpt.beats, rng)
            x = refilter(x, rng)
            if loudest > 0 and not is_shared:
                x += draw_noise(self.bank, length, loudest, rng)
            leads.append(add_faults(x, self.bank, rng)[0] if is_hard and rng.random() < 0.6 else x)
        if has_two and rng.random() < 0.04:
            leads[1] = noise.not_an_ecg(self.bank, length, rng)
        return np.stack(leads).astype(np.float32)


def _kind_of(record: LabelledExcerpt) -> str:
    if record.leads.shape[1] > _LONG_S * FS:
        return "healthy" if record.topic == "normal" else "long"
    return "strip" if len(record.leads) >= STRIP_LEADS else "clip"


def _landmarks(record: LabelledExcerpt) -> np.ndarray:
    """Ectopy, flutter and block; or in a healthy heart, surges and rates that could pass for it."""
    if record.topic == "normal":
        level = median_filter(np.diff(record.beats, prepend=0), 3)
        return (level < _SURGE * np.roll(level, 3)) | (level < _FAST_S * FS)
    is_in_a_state = (record.states[:, [IS_FLUTTER, IS_BLOCKED]] == 1).any(axis=1)
    return np.isin(record.allowed, [S, V, F]) | is_in_a_state


def _weights(kind: str, records: Sequence[LabelledExcerpt]) -> np.ndarray:
    """Records with something rare are drawn more often, though far less than in proportion."""
    if kind == "strip":
        counts = Counter(each.topic for each in records)
        weights = {x: _FAVOURED.get(x, 1) * n ** (_TOPIC_POWER - 1) for x, n in counts.items()}
        return np.array([weights[each.topic] for each in records])
    rare = [
        np.isin(each.allowed, [S, V, Q]).sum() + 2 * np.nansum(each.states[:, : IS_BLOCKED + 1])
        for each in records
    ]
    return (np.minimum(rare, 1000) + 8.0) ** 0.3
