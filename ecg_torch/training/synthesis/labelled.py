"""Leads with what is known of each beat, be that its class or only what it is not."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, median_filter

from ecg_torch.data.ecg.beat_times import classes_of, in_rhythm
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.rhythm.sequence import ARTEFACT
from ecg_torch.training.synthesis.excerpt import FS, played
from ecg_torch.training.synthesis.signal_bank import at_rate, centres_of_energy

# The outputs that may be right for a beat, as bits.
N, S, V, F, Q, NO_BEAT = (1 << index for index in range(ARTEFACT + 1))
ANY_BEAT = N | S | V | F | Q
CONDUCTED = (N, N | V, N | NO_BEAT, N | V | NO_BEAT)  # what is nearly always a normal beat
_BY_VERDICT = {"normal": N, "af": N | V, "noisy": N | NO_BEAT}
_OUT_OF_STEP = 0.75  # of the usual interval: a detection this early may be a false one
_IRREGULAR, _STEADY = 0.06, 0.02  # changes of the interval from one beat to the next


@dataclass(frozen=True)
class LabelledExcerpt:
    """`(leads, time)` at `FS`, in units of each lead's QRS, and its beats as fractional samples.

    `af` is 1 for a beat in atrial fibrillation, 0 for one outside, and NaN where that is unknown.
    `otherwise` is what a detection may be that meets none of the beats. `patients` are all those
    who gave something to it. `is_hard` says that a detector would not just find the beats.
    """

    leads: np.ndarray
    beats: np.ndarray
    allowed: np.ndarray
    af: np.ndarray
    patients: frozenset[str]
    otherwise: int = NO_BEAT
    is_hard: bool = False

    def cut(self, start: float, length: int, speed: float = 1.0) -> "LabelledExcerpt":
        """`length` samples from `start` on, played `speed` times as fast."""
        beats = (self.beats - start) / speed
        inside = (beats >= 0) & (beats < length)
        leads = np.stack([played(lead, start, speed, length) for lead in self.leads])
        return replace(
            self, leads=leads, beats=beats[inside], allowed=self.allowed[inside], af=self.af[inside]
        )

    def with_leads(self, leads: np.ndarray) -> "LabelledExcerpt":
        """Other leads of the same beats, scaled to their QRS."""
        around = self.beats[:200, None].astype(int) + np.arange(-FS // 15, FS // 15)
        complexes = leads[:, around.clip(0, leads.shape[1] - 1)] if len(around) else leads[:, None]
        height = np.median(np.ptp(complexes, axis=2), axis=1)[:, None]
        scaled = (leads - leads.mean(axis=1, keepdims=True)) / height.clip(min=1e-6)
        return replace(self, leads=scaled.astype(np.float32))


def label_record(record: AnnotatedRecord, detected: np.ndarray, patient: str) -> LabelledExcerpt:
    """A record with one verdict gives it to the beats that were `detected`."""
    if record.verdict is None:
        samples, otherwise = record.samples.numpy(), NO_BEAT
        allowed, af = _allowed(record), _annotated_af(record)
        otherwise |= ANY_BEAT if len(record.flutter) or not len(samples) else 0
    else:
        samples, bits = detected, _BY_VERDICT.get(record.verdict, ANY_BEAT | NO_BEAT)
        allowed, otherwise = np.full(len(samples), bits), bits | NO_BEAT
        af = np.full(len(samples), {"af": 1.0, "paced": np.nan}.get(record.verdict, 0.0))
        if len(samples) > 2:
            lateness = np.diff(samples) / np.median(np.diff(samples))
            allowed[np.append(True, lateness < _OUT_OF_STEP)] |= NO_BEAT
            if record.verdict == "paced":
                allowed[1:][np.abs(lateness - 1) < _STEADY] = Q
    leads = at_rate(record.signal, record.fs)
    beats = centres_of_energy(leads[0], samples * FS / record.fs, allowed == Q)
    lesson = LabelledExcerpt(
        leads, beats, allowed.astype(np.uint8), af, frozenset([patient]), otherwise
    )
    return lesson.with_leads(leads)


def _allowed(record: AnnotatedRecord) -> np.ndarray:
    bits = 1 << classes_of(record.symbols).astype(int)
    return np.where(np.isin(record.symbols, ["Q", "?"]), ANY_BEAT | NO_BEAT, bits)


def _annotated_af(record: AnnotatedRecord) -> np.ndarray:
    """Flutter counts too. Without rhythm marks, irregular normal beats may or may not be AF."""
    samples = record.samples.numpy()
    if record.rhythms or len(samples) < 3:
        return 1.0 * np.any(
            [in_rhythm(samples, record.rhythms, n) for n in ("AFIB", "AFL")], axis=0
        )
    steps = np.abs(np.diff(np.log(np.diff(samples).clip(min=1))))
    is_irregular = median_filter(np.pad(steps, 1, "edge"), 15) > _IRREGULAR
    labels = classes_of(record.symbols)
    is_explained = maximum_filter1d(labels == 1, 13) | (
        median_filter(maximum_filter1d(labels == 2, 3), 15)
    )
    return np.where(is_irregular & ~is_explained, np.nan, 0)


def mixed_leads(lesson: LabelledExcerpt, count: int, rng: Generator) -> LabelledExcerpt:
    """`count` leads, each as it was recorded, or as electrodes in between would show it."""
    if len(lesson.leads) == 1:
        return lesson
    order = rng.permutation(len(lesson.leads))[:2]
    pair = lesson.leads[np.sort(order) if rng.random() < 0.4 else order]
    if rng.random() < 0.5:
        angles = rng.uniform(0, np.pi) + np.array([0, rng.uniform(0.5, 2.6)])
        pair = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ pair
    return lesson.with_leads(pair[:count])
