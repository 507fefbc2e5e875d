"""Abdominal records with annotated fetal beats, from a database or from the simulator."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.databases import describe_data, locate_database
from ecg_torch.errors import EcgTorchError, check_choice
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
# A record's file ending, and its annotations' extension.
_LAYOUTS = {"cinc2013": (".hea", "fqrs"), "adfecgdb": (".edf", "edf.qrs")}
_STAND_INS = 8
_STAND_IN_SECONDS = 60


@dataclass(frozen=True)
class FetalRecords:
    """Records that are opened one at a time. With no `folder` they are simulated from `seed`."""

    name: str
    folder: Path | None
    records: tuple[str, ...]
    seed: int = 0

    def load(self, record: str) -> tuple[Recording, Tensor]:
        """Return the abdominal leads, and the samples of the reference's fetal beats."""
        if self.folder is None:
            database = DATABASES[self.name]
            seed = self.seed * len(database.records) + database.records.index(record)
            mixture = simulate_abdomen(_STAND_IN_SECONDS, database.fs, seed=seed)
            return Recording.from_array(mixture.signal, mixture.fs, name=record), mixture.beats
        ending, annotator = _LAYOUTS[self.name]
        beats = sorted(sample for sample, _ in read_marks(self.folder / record, annotator))
        recording = read_abdominal_leads(self.folder / (record + ending))
        return recording, torch.tensor(beats, dtype=torch.long, device="cpu")

    def describe(self, protocol: str) -> dict[str, Any]:
        """Return the "data" block of `metrics.json`."""
        simulated = self.folder is None
        return describe_data(
            self.name, simulated=simulated, protocol=protocol, records=self.records
        )


def open_fetal_database(
    name: str,
    *,
    root: str | Path | None = None,
    records: Iterable[str] | None = None,
    seed: int = 0,
) -> FetalRecords:
    """Open the given records of a fetal database, or all that are there."""
    check_choice("fetal database", name, _LAYOUTS)
    folder = locate_database(name, root)
    present = DATABASES[name].records if folder is None else _records_in(folder, *_LAYOUTS[name])
    if records is None:
        return FetalRecords(name, folder, present if folder else present[:_STAND_INS], seed)
    wanted = (records,) if isinstance(records, str) else tuple(dict.fromkeys(map(str, records)))
    absent = [record for record in wanted if record not in present]
    if absent or not wanted:
        raise EcgTorchError(
            f"{folder or name} lacks record {', '.join(absent) or '(none was named)'}. Run "
            f"`ecg-torch download {name}`, or choose from: {', '.join(present)}."
        )
    return FetalRecords(name, folder, wanted, seed)


def _records_in(folder: Path, ending: str, annotator: str) -> tuple[str, ...]:
    stems = sorted(path.stem for path in folder.glob(f"[!.]*{ending}"))
    names = tuple(stem for stem in stems if (folder / f"{stem}.{annotator}").is_file())
    if not names:
        raise EcgTorchError(
            f"{folder} holds no record with a {ending} and a .{annotator} file. Point data.root "
            "at the folder that does."
        )
    return names
