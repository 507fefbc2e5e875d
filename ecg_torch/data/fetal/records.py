"""Abdominal records with annotated fetal beats, from a database or from the simulator."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.listing import Listing, record_files
from ecg_torch.data.record_set import RecordSet
from ecg_torch.io.fetal import read_abdominal_leads
from ecg_torch.io.formats.wfdb.annotations import read_marks
from ecg_torch.recording import Recording
from ecg_torch.simulate.fetal import simulate_abdomen

BAD_REFERENCES = ("a33", "a38", "a47", "a52", "a54", "a71", "a74")
# The records of cinc2013 on which the methods' settings were chosen.
DEVELOPMENT = (
    *("a01", "a04", "a07", "a10", "a13", "a16", "a19", "a22", "a25", "a28", "a31", "a34"),
    *("a37", "a41", "a44", "a49", "a53", "a56", "a59", "a62", "a65", "a68", "a73"),
)
_STAND_IN_SECONDS = 60


class FetalRecord(NamedTuple):
    """The abdominal leads, and the samples of the reference's fetal beats."""

    recording: Recording
    beats: Tensor


def list_records(name: str, folder: Path | None, _labels: object) -> Listing:
    entry = DATABASES[name]
    if folder is None:
        return Listing(dict.fromkeys(entry.records))
    return Listing(record_files(folder, entry.ending, entry.annotator))


def load(records: RecordSet, name: str, file: Path | None) -> FetalRecord:
    entry = DATABASES[records.name]
    if file is None:
        seed = records.seed * len(entry.records) + entry.records.index(name)
        mixture = simulate_abdomen(_STAND_IN_SECONDS, entry.fs, seed=seed)
        recording = Recording.from_array(mixture.signal, mixture.fs, name=name)
        return FetalRecord(recording, mixture.beats)
    marks = read_marks(file.with_suffix(""), str(entry.annotator))
    beats = sorted(sample for sample, _ in marks.symbols)
    reference = torch.tensor(beats, dtype=torch.long, device="cpu")
    return FetalRecord(read_abdominal_leads(file), reference)


def content(records: RecordSet, name: str) -> tuple[Tensor, float, np.ndarray]:
    recording, beats = records.load(name)
    return recording.read(), recording.fs, beats.numpy()
