"""The real signals that excerpts are drawn from: leads, single waves, and noise."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.qrs.mwknn import MovingWindowKNN
from ecg_torch.detect.qrs.pan_tompkins import PanTompkins
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.metrics.matching import match_beats
from ecg_torch.training.synthesis.excerpt import FS, unit
from ecg_torch.training.synthesis.hearts import Heart, Wave, isolated_beats, marked_hearts
from ecg_torch.training.synthesis.labelled import (
    ANY_BEAT,
    F,
    LabelledExcerpt,
    V,
    at_rate,
)
from ecg_torch.training.synthesis.record_labels import label_record

_AGREEMENT_S = 0.05  # two detectors' beats are the same within it
_LOUD, _SHORTEST_ARTEFACT_S = 3.0, 1.6  # times the level of a lead's calmest quarter, for so long


@dataclass
class SignalBank:
    """`sources` are whole records by database and name, and `ectopic_beats` their V and F.

    `ectopic_waves` are the V of one lead each. `noise` are long stretches, and `artefacts` bursts.
    """

    sources: dict[str, dict[str, LabelledExcerpt]] = field(default_factory=dict)
    ectopic_beats: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    hearts: list[Heart] = field(default_factory=list)
    ectopic_waves: list[list[Wave]] = field(default_factory=list)
    noise: list[np.ndarray] = field(default_factory=list)
    artefacts: list[np.ndarray] = field(default_factory=list)
    detectors: tuple[Any, Any] = field(default_factory=lambda: (PanTompkins(), MovingWindowKNN()))

    def add_record(self, database: str, record: AnnotatedRecord) -> None:
        if database == "ludb" and record.waves is not None:
            marks = record.waves.numpy() * FS / record.fs
            self.hearts += marked_hearts(at_rate(record.signal, record.fs), marks)
            return
        source = label_record(record, np.empty(0), record.name)
        if database == "cudb":  # its beats are not classed
            source.allowed[:] = ANY_BEAT
        self.sources.setdefault(database, {})[record.name] = source
        self.ectopic_beats[database, record.name] = source.beats[np.isin(source.allowed, [V, F])]
        waves = [wave.scaled(1) for wave in isolated_beats(source, V)]
        for lead in range(len(source.leads)) if waves else ():
            self.ectopic_waves.append([Wave(wave.x[[lead]], wave.time) for wave in waves])

    def add_clip(self, database: str, record: AnnotatedRecord) -> None:
        """An unannotated clip is model-labelled if two unlike detectors agree on every beat."""
        lead = record.signal[:1]
        ours, theirs = (detector(lead[0], record.fs) for detector in self.detectors)
        paired = len(match_beats(ours, theirs, _AGREEMENT_S * record.fs)[0])
        if 5 < paired == len(ours) == len(theirs):
            clip = replace(record, signal=lead, samples=ours, symbols=("N",) * paired, verdict=None)
            self.add_record(database, clip)
        self.add_artefacts(at_rate(lead, record.fs)[0])

    def add_artefacts(self, lead: np.ndarray) -> None:
        """Keep the stretches of a lead at `FS` that are far louder than its rest."""
        detail = lead - uniform_filter1d(lead, FS // 2)
        level = uniform_filter1d(np.abs(detail), FS)
        for start, stop in true_runs(torch.from_numpy(level > _LOUD * np.quantile(level, 0.25))):
            if stop - start > _SHORTEST_ARTEFACT_S * FS:
                self.artefacts.append(unit(detail[start:stop]))

    def without(self, database: str, records: Collection[str]) -> "SignalBank":
        """For a database whose beats are not classed, and so gave no waves."""
        kept = {name: each for name, each in self.sources[database].items() if name not in records}
        sources = {**self.sources, database: kept}
        return replace(self, sources={name: each for name, each in sources.items() if each})

    def add_noise(self, signal: Tensor, fs: float) -> None:
        self.noise += list(at_rate(signal, fs))
