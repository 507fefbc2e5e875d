"""Records whose waves were marked by their databases' cardiologists."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.ecg.records import wave_boundaries
from ecg_torch.data.ecg.verdicts import read_verdict
from ecg_torch.data.listing import Listing, record_files
from ecg_torch.data.record_set import RecordSet
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.wfdb.annotations import read_marks
from ecg_torch.io.readers import read_leads

_QTDB_MARKS = "q1c"


@dataclass(frozen=True)
class MarkedRecord:
    """`signal` is `(leads, time)`. For each lead, `marks` has `(beats, 9)` samples of the onset,
    peak and offset of P, QRS and T, -1 where there is none. Not every beat is marked.

    `is_unbroken` says that the marks run from a QRS to a QRS, with no wave left out between them.
    """

    name: str
    signal: Tensor
    fs: float
    leads: tuple[str, ...]
    marks: tuple[Tensor, ...]
    is_unbroken: bool
    has_af: bool = False


def with_wave_marks(database: RecordSet, *, is_whole: bool) -> RecordSet:
    """If it `is_whole`, qtdb gains the records that have marks but no annotated beats."""
    if database.name not in ("ludb", "qtdb"):
        raise EcgTorchError(f"{database.name} has no marked waves. Use data=ludb or data=qtdb.")
    if database.name == "ludb" or database.folder is None or not is_whole:
        return database
    headers = record_files(database.folder, ".hea", _QTDB_MARKS)
    patients = {name: str(DATABASES["qtdb"].patient(name)) for name in headers}
    patients |= database.patients
    return replace(database, records=tuple(headers), patients=patients, listing=Listing(headers))


def load_marked(database: RecordSet, name: str) -> MarkedRecord:
    """ludb marks each lead. qtdb has one set of marks, made with both leads in view."""
    if database.folder is None:
        record = database.load(name)
        marks = (record.waves,) * len(record.leads)
        return MarkedRecord(name, record.signal, record.fs, record.leads, marks, True)
    header, is_ludb = database.folder / f"{name}.hea", database.name == "ludb"
    recording = read_leads(header)
    annotators = recording.leads if is_ludb else [_QTDB_MARKS] * len(recording.leads)
    absent = [each for each in annotators if not header.with_suffix(f".{each}").is_file()]
    if absent:
        raise EcgTorchError(
            f"{header.with_suffix(f'.{absent[0]}')} is missing. Run `ecg-torch download "
            f"{database.name}` again."
        )
    marks = tuple(
        wave_boundaries(read_marks(header.with_suffix(""), each).symbols) for each in annotators
    )
    has_af = read_verdict(database.name, database.folder, header) == "af"
    return MarkedRecord(
        name, recording.read(), recording.fs, recording.leads, marks, is_ludb, has_af
    )


def known_presence(marks: Tensor, is_unbroken: bool) -> Tensor:
    """`(beats, 3)`: 1 for a wave that is there, 0 for an absent one, NaN where nobody looked."""
    is_marked = (marks[:, 1::3] >= 0).float()
    is_known = torch.ones_like(is_marked, dtype=torch.bool)
    if is_unbroken:
        is_known[:1, 0] = is_known[-1:, 2] = False
    return is_marked.where(is_known | (is_marked > 0), torch.nan)
