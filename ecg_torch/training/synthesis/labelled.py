"""Leads with what is known of each beat, be that its class or only what it is not."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from torch import Tensor

from ecg_torch.data.ecg.beat_times import classes_of, in_rhythm
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.rhythm.sequence import ARTEFACT
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample
from ecg_torch.training.synthesis.excerpt import FS, played

# The outputs that may be right for a beat, as bits.
N, S, V, F, Q, NO_BEAT = (1 << index for index in range(ARTEFACT + 1))
ANY_BEAT = N | S | V | F | Q
CONDUCTED = (N, N | V, N | NO_BEAT, N | V | NO_BEAT)  # what is nearly always a normal beat
_BY_VERDICT = {"normal": N, "af": N | V, "noisy": N | NO_BEAT}
_OUT_OF_STEP = 0.75  # of the usual interval: a detection this early may be a false one
_IRREGULAR, _STEADY = 0.06, 0.02  # changes of the interval from one beat to the next
_QRS = np.arange(-FS // 15, FS // 15)  # the samples around a beat that give its height
_WIDEST_QRS = np.arange(-round(0.13 * FS), round(0.13 * FS) + 1)


@dataclass(frozen=True)
class LabelledExcerpt:
    """`(leads, time)` at `FS`, in units of each lead's QRS, and its beats as fractional samples.

    `af` is 1 for a beat in atrial fibrillation, 0 for one outside, and NaN where that is unknown.
    `otherwise` is what a detection may be that meets none of the beats. `patients` are all those
    who gave something to it. `is_hard` says that a detector would not just find the beats.
    `fibrillation` has the first and last sample of each ventricular flutter or fibrillation.
    """

    leads: np.ndarray
    beats: np.ndarray
    allowed: np.ndarray
    af: np.ndarray
    patients: frozenset[str] = frozenset()
    otherwise: int = NO_BEAT
    is_hard: bool = False
    fibrillation: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    def cut(self, start: float, length: int, speed: float = 1.0) -> "LabelledExcerpt":
        """`length` samples from `start` on, or as near as they fit, played at that `speed`."""
        start = max(0, min(start, self.leads.shape[1] - 2 - speed * length))
        beats = (self.beats - start) / speed
        inside = (beats >= 0) & (beats < length)
        return replace(
            self,
            leads=np.array([played(lead, start, speed, length) for lead in self.leads]),
            beats=beats[inside],
            allowed=self.allowed[inside],
            af=self.af[inside],
            fibrillation=((self.fibrillation - start) / speed).clip(0, length),
        )

    def with_leads(self, leads: np.ndarray) -> "LabelledExcerpt":
        """Other leads of the same beats, scaled to their first QRS complexes."""
        around = (self.beats[:200, None].astype(int) + _QRS).clip(0, leads.shape[1] - 1)
        heights = np.ptp(leads[:, around], axis=2) if len(around) else 3 * leads.std(1)[:, None]
        height = np.median(heights, axis=1, keepdims=True).clip(min=1e-6)
        scaled = (leads - leads.mean(axis=1, keepdims=True)) / height
        return replace(self, leads=scaled.astype(np.float32))

    def mixed(self, count: int, rng: Generator, chance: float = 0.5) -> "LabelledExcerpt":
        """`count` of its leads or, with that `chance`, what electrodes in between would show."""
        order = rng.permutation(len(self.leads))[:2]
        leads = self.leads[np.sort(order) if rng.random() < 0.4 else order]
        if len(leads) > 1 and rng.random() < chance:
            angles = rng.uniform(0, np.pi) + np.array([0, rng.uniform(0.5, 2.6)])
            leads = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ leads
        return self.with_leads(leads[:count])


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
    leads, ratio = at_rate(record.signal, record.fs), FS / record.fs
    beats = centres_of_energy(leads[0], samples * ratio, allowed == Q)
    whole = LabelledExcerpt(leads, beats, allowed.astype(np.uint8), af, frozenset([patient]))
    fibrillation = record.flutter.numpy() * ratio
    return replace(whole, otherwise=otherwise, fibrillation=fibrillation).with_leads(leads)


def at_rate(signal: Tensor, fs: float) -> np.ndarray:
    return resample(fill_gaps(signal), fs, FS).numpy()


def centres_of_energy(x: np.ndarray, near: np.ndarray, spiked: Any = False) -> np.ndarray:
    """Annotators mark a complex anywhere. Its centre of energy is the same in every database."""
    offsets, centres = _WIDEST_QRS, np.round(near).astype(int)
    windows = x[(centres[:, None] + offsets).clip(0, len(x) - 1)].astype(float)
    if np.any(spiked):
        windows[spiked] = median_filter(windows[spiked], (1, 7))
    energy = np.gradient(uniform_filter1d(windows, 5, axis=1), axis=1) ** 2
    energy *= np.cos(np.pi / 2 * (offsets / offsets[-1]) ** 2) + 1e-9
    return centres + energy @ offsets / (energy.sum(axis=1) + 1e-30)


def _allowed(record: AnnotatedRecord) -> np.ndarray:
    bits = 1 << classes_of(record.symbols).astype(int)
    return np.where(np.isin(record.symbols, ["Q", "?"]), ANY_BEAT | NO_BEAT, bits)


def _annotated_af(record: AnnotatedRecord) -> np.ndarray:
    """Flutter counts too. Without rhythm marks, irregular normal beats may or may not be AF."""
    samples = record.samples.numpy()
    if record.rhythms or len(samples) < 3:
        fibrillation, flutter = (in_rhythm(samples, record.rhythms, n) for n in ("AFIB", "AFL"))
        return 1.0 * (fibrillation | flutter)
    steps = np.abs(np.diff(np.log(np.diff(samples).clip(min=1))))
    is_irregular = median_filter(np.pad(steps, 1, "edge"), 15) > _IRREGULAR
    allowed = _allowed(record)
    near_an_s = maximum_filter1d(allowed == S, 13)
    among_many_v = median_filter(maximum_filter1d(allowed == V, 3), 15)
    return np.where(is_irregular & ~near_an_s & ~among_many_v, np.nan, 0)
