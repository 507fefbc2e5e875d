"""Leads with what is known of each beat, be that its class or only what it is not."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter, uniform_filter1d
from torch import Tensor

from ecg_torch.detect.rhythm.sequence import ARTEFACT, IN_AF, N_OUTPUTS
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample
from ecg_torch.training.synthesis.excerpt import FS, played

# The outputs that may be right for a beat, as bits.
N, S, V, F, Q, NO_BEAT = (1 << index for index in range(ARTEFACT + 1))
ANY_BEAT = N | S | V | F | Q
CONDUCTED = (N, N | V, N | NO_BEAT, N | V | NO_BEAT)  # what is nearly always a normal beat
# The columns of a beat's `states`, which are the last outputs of the network.
ATRIAL, IS_FLUTTER, IS_BLOCKED, IS_WIDE = range(N_STATES := N_OUTPUTS - IN_AF)
_QRS = np.arange(-FS // 15, FS // 15)  # the samples around a beat that give its height
_WIDEST_QRS = np.arange(-round(0.13 * FS), round(0.13 * FS) + 1)


@dataclass(frozen=True)
class LabelledExcerpt:
    """`(leads, time)` at `FS`, in units of each lead's QRS, and its beats as fractional samples.

    `states`, `(beats, N_STATES)`, are 1 where a beat is in one, 0 where not, and NaN if unknown.
    `otherwise` is what a detection may be that meets none of the beats. `patients` are all those
    who gave something to it. `is_hard` says that a detector would not just find the beats.
    `fibrillation` has the first and last sample of each ventricular flutter or fibrillation.
    `topic` is what its record is an example of, and `rate` that at which the network reads it.
    """

    leads: np.ndarray
    beats: np.ndarray
    allowed: np.ndarray
    states: np.ndarray
    patients: frozenset[str] = frozenset()
    otherwise: int = NO_BEAT
    is_hard: bool = False
    fibrillation: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    topic: str = ""
    rate: int = FS

    @property
    def af(self) -> np.ndarray:
        """1 in fibrillation, 0 in neither that nor flutter, and otherwise NaN."""
        return np.where(self.states[:, IS_FLUTTER] == 1, np.nan, self.states[:, ATRIAL])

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
            states=self.states[inside],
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
        order = rng.permutation(len(self.leads))[: max(2, count)]
        leads = self.leads[np.sort(order) if rng.random() < 0.4 else order]
        if len(leads) == 2 and rng.random() < chance:
            angles = rng.uniform(0, np.pi) + np.array([0, rng.uniform(0.5, 2.6)])
            leads = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ leads
        return self.with_leads(leads[:count])


def states_of(
    allowed: np.ndarray, atrial: Any, flutter: Any, blocked: Any, wide: Any
) -> np.ndarray:
    """`wide` is that of the conducted beats. Only AF or flutter can be told to be one of them."""
    wide = np.select([np.isin(allowed, [V, Q]), allowed & (V | F | Q) > 0], [1, np.nan], wide)
    flutter = np.where(np.equal(atrial, 1), flutter, np.nan)
    return np.stack(np.broadcast_arrays(atrial, flutter, blocked, wide), axis=1).astype(np.float32)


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
