"""The real training_data that excerpts are drawn from: leads, single waves, and noise."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import median_filter, uniform_filter1d
from torch import Tensor

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.qrs.mwknn import MovingWindowKNN
from ecg_torch.detect.qrs.pan_tompkins import PanTompkins
from ecg_torch.dsp.gaps import fill_gaps, true_runs
from ecg_torch.dsp.resample import resample
from ecg_torch.metrics.matching import match_beats
from ecg_torch.training.synthesis.excerpt import FS, unit

_AGREEMENT_S = 0.05
_LOUD, _SHORTEST_ARTEFACT_S = 3.0, 1.6
_NARROW_S = 0.11


class Source(NamedTuple):
    """A record at `FS`. `ectopic` are those of its beats that are rare and costly to miss."""

    name: str
    leads: np.ndarray
    beats: np.ndarray
    spiked: np.ndarray
    ectopic: np.ndarray
    fibrillation: np.ndarray  # (episodes, 2) samples


class Wave(NamedTuple):
    """A P wave, or a QRS with its T wave, that starts and ends at zero. `at` is its centre."""

    x: np.ndarray
    at: float
    spiked: float = 0.0


class Waves(NamedTuple):
    """Those of one lead of one patient, in units of its QRS's height."""

    atrial: list[Wave]
    ventricular: list[Wave]


@dataclass
class SignalBank:
    """`sources` are by database. `noise` are long stretches, and `artefacts` short bursts."""

    sources: dict[str, list[Source]] = field(default_factory=dict)
    waves: list[Waves] = field(default_factory=list)
    ectopic_waves: list[list[Wave]] = field(default_factory=list)
    noise: list[np.ndarray] = field(default_factory=list)
    artefacts: list[np.ndarray] = field(default_factory=list)
    detectors: tuple[Any, Any] = field(default_factory=lambda: (PanTompkins(), MovingWindowKNN()))

    def add_record(self, database: str, record: AnnotatedRecord) -> None:
        leads, ratio = at_rate(record.signal, record.fs), FS / record.fs
        if database == "ludb" and record.waves is not None:
            self.waves += cut_waves(leads, record.waves.numpy() * ratio)
            return
        symbols = np.array(record.symbols, str)
        spiked = np.select([symbols == "/", np.isin(symbols, ["f", "Q"])], [1, np.nan], 0)
        if database == "cudb":  # its beats are not classed
            spiked[:] = np.nan
        beats = centres_of_energy(leads[0], record.samples.numpy() * ratio, spiked == 1)
        ectopic = beats[np.isin(symbols, list("VEFa"))]
        source = Source(record.name, leads, beats, spiked, ectopic, record.flutter.numpy() * ratio)
        self.sources.setdefault(database, []).append(source)
        self.ectopic_waves += _isolated_beats(source, np.isin(symbols, ["V", "E"]))

    def add_clip(self, database: str, record: AnnotatedRecord) -> None:
        """An unannotated clip is model-labelled if two unlike detectors agree on every beat."""
        lead = at_rate(record.signal[:1], record.fs)
        ours, theirs = (detector(record.signal[0], record.fs) for detector in self.detectors)
        paired = len(match_beats(ours, theirs, _AGREEMENT_S * record.fs)[0])
        if 5 < paired == len(ours) == len(theirs):
            beats = centres_of_energy(lead[0], ours.numpy() * FS / record.fs)
            source = Source(record.name, lead, beats, np.zeros(paired), beats[:0], np.empty((0, 2)))
            self.sources.setdefault(database, []).append(source)
        self.add_artefacts(lead[0])

    def add_artefacts(self, lead: np.ndarray) -> None:
        """Keep the stretches of a lead at `FS` that are far louder than its rest."""
        detail = lead - uniform_filter1d(lead, FS // 2)
        level = uniform_filter1d(np.abs(detail), FS)
        for start, stop in true_runs(torch.from_numpy(level > _LOUD * np.quantile(level, 0.25))):
            if stop - start > _SHORTEST_ARTEFACT_S * FS:
                self.artefacts.append(unit(detail[start:stop]))

    def without(self, database: str, records: Collection[str]) -> "SignalBank":
        """For a database whose beats are not classed, and so gave no waves."""
        kept = [source for source in self.sources[database] if source.name not in records]
        sources = {**self.sources, database: kept}
        return replace(self, sources={name: each for name, each in sources.items() if each})

    def add_noise(self, signal: Tensor, fs: float) -> None:
        self.noise += list(at_rate(signal, fs))


def centres_of_energy(x: np.ndarray, near: np.ndarray, spiked: Any = False) -> np.ndarray:
    """Annotators mark a complex anywhere. Its centre of energy is the same in every database."""
    offsets = np.arange(-round(0.13 * FS), round(0.13 * FS) + 1)
    centres = np.round(near).astype(int)
    windows = x[(centres[:, None] + offsets).clip(0, len(x) - 1)].astype(float)
    if np.any(spiked):
        windows[spiked] = median_filter(windows[spiked], (1, 7))
    energy = np.gradient(uniform_filter1d(windows, 5, axis=1), axis=1) ** 2
    energy *= np.cos(np.pi / 2 * (offsets / offsets[-1]) ** 2) + 1e-9
    return centres + energy @ offsets / (energy.sum(axis=1) + 1e-30)


def cut_waves(leads: np.ndarray, boundaries: np.ndarray) -> list[Waves]:
    """Cut each lead at the `(beats, 9)` onsets, peaks and offsets, which are negative if absent."""
    atrial = boundaries[(boundaries[:, :3] >= 0).all(axis=1)]
    whole = boundaries[(boundaries[:, [3, 5, 8]] >= 0).all(axis=1)]
    found = []
    for lead in leads if len(whole) else ():
        height = np.median([np.ptp(lead[int(row[3]) : int(row[5]) + 2]) for row in whole])
        x = lead / max(height, 1e-9)
        centres = centres_of_energy(x, (whole[:, 3] + whole[:, 5]) / 2)
        spiked = np.where(whole[:, 5] - whole[:, 3] < _NARROW_S * FS, 0, np.nan)
        complexes = [
            _wave(x, row[3] - 3, row[8] + 4, *more)
            for row, *more in zip(whole, centres, spiked, strict=True)
        ]
        found.append(Waves([_wave(x, row[0] - 2, row[2] + 2, row[1]) for row in atrial], complexes))
    return found


def _isolated_beats(source: Source, chosen: np.ndarray) -> list[list[Wave]]:
    """For each lead, some of the chosen beats that no neighbour's complex overlaps."""
    beats, before, after = source.beats, 0.12 * FS, 0.48 * FS
    clear = (np.diff(beats, prepend=0) > 0.45 * FS) & (np.diff(beats, append=0) > 0.8 * FS)
    picked = beats[chosen & clear][:: max(1, int((chosen & clear).sum()) // 8)]
    groups = [[_wave(lead, at - before, at + after, at) for at in picked] for lead in source.leads]
    return [[w._replace(x=w.x / (np.ptp(w.x) + 1e-9)) for w in group] for group in groups if group]


def _wave(x: np.ndarray, start: float, stop: float, at: float, spiked: float = 0.0) -> Wave:
    first = max(0, int(start))
    piece = x[first : int(stop) + 2].astype(float)
    return Wave(piece - np.linspace(piece[0], piece[-1], len(piece)), at - first, spiked)


def at_rate(signal: Tensor, fs: float) -> np.ndarray:
    return resample(fill_gaps(signal), fs, FS).numpy()
