"""Open the databases that the shipped networks learn from, and set some of their records aside."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.io.readers import read_leads
from ecg_torch.training.ecg.qrs.development import DEVELOPMENT
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import NetworkSettings
from ecg_torch.training.synthesis.signal_bank import SignalBank

# The noise stress test is made of the first two, and the third is of the same man as record 201.
_LEFT_OUT = (("mitdb", "118"), ("mitdb", "119"), ("mitdb", "202"))
_NOISE_RECORDS = ("bw", "ma")  # not `em`, which is the noise of the stress test


@dataclass(frozen=True)
class TrainingData:
    """Each database's records that are `fitted`, those that are `unseen`, and files of `noise`."""

    first: RecordSet
    fitted: dict[str, RecordSet]
    unseen: dict[str, RecordSet]
    noise: list[Path]

    def describe(self) -> dict[str, Any]:
        """The `data` block of `metrics.json`."""
        every = [*self.fitted.values(), *self.unseen.values()]
        stand_in = next((records for records in every if records.simulated), self.first)
        return {
            **stand_in.describe("inter-patient"),
            "name": self.first.name,
            "records": _paths(self.unseen),
            "train_records": [*_paths(self.fitted), *(f"nstdb/{file.stem}" for file in self.noise)],
            "also_trained_on": [name for name in self.fitted if name != self.first.name],
        }


def _paths(databases: dict[str, RecordSet]) -> list[str]:
    return [f"{name}/{record}" for name, part in databases.items() for record in part.records]


def open_training_data(run: Run[NetworkSettings]) -> TrainingData:
    """The database that `data` names comes first, and the other `databases` follow."""
    databases, limit = [run.open_records("ecg")], run.settings.most_records
    for name in run.settings.databases:
        if name != databases[0].name:
            opener = partial(open_database, name, kind="ecg", seed=run.seed)
            databases.append(run.ranks.from_main(opener))
    training_data = TrainingData(databases[0], {}, {}, [])
    for database in databases:
        name = database.name
        records = [r for r in database.records if (name, r) not in _LEFT_OUT]
        for side, is_fitted in ((training_data.fitted, True), (training_data.unseen, False)):
            if own := [record for record in records if _is_fitted(name, record) == is_fitted]:
                side[name] = replace(database, records=tuple(own[:limit]))
        training_data.noise.extend(noise_files(database) if name == "nstdb" else ())
    return training_data


def noise_files(nstdb: RecordSet) -> list[Path]:
    folder = nstdb.folder
    return (
        [file for name in _NOISE_RECORDS for file in folder.rglob(f"{name}.hea")] if folder else []
    )


def gather(run: Run, training_data: TrainingData) -> SignalBank:
    bank = SignalBank()
    for noise in map(read_leads, training_data.noise):
        bank.add_noise(noise.read(), noise.fs)
    for name, database in training_data.fitted.items():
        is_annotated = name not in DATABASES or DATABASES[name].annotator
        with run.progress(name, len(database.records)) as bar:
            for record in map(database.load, database.records):
                (bank.add_record if is_annotated else bank.add_clip)(name, record)
                bar.update()
    return bank


def _is_fitted(database: str, record: str) -> bool:
    if database in ("mitdb", "svdb", "cudb"):
        return record in DEVELOPMENT[database]
    if database in ("ludb", "cinc2017"):
        return int(record.lstrip("A")) % (4 if database == "ludb" else 3) > 0
    return database not in ("qtdb", "nstdb")
