"""Open the databases of a shipped network, and keep what it is scored on from what it sees."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ecg_torch.data.catalogue import Kind
from ecg_torch.data.record_set import RecordSet
from ecg_torch.training.runs.overlap import find_overlap, record_briefly, record_training
from ecg_torch.training.runs.run import Run


def open_databases(run: Run, others: Iterable[str], kind: Kind = "ecg") -> list[RecordSet]:
    """The database that `data` names comes first."""
    first = run.open_records(kind)
    return [first, *(run.open_database(name, kind) for name in others if name != first.name)]


def limited(run: Run, database: RecordSet) -> RecordSet:
    return replace(database, records=database.records[: run.settings.most_records])


def record_paths(databases: Iterable[RecordSet]) -> list[str]:
    return [f"{each.name}/{record}" for each in databases for record in each.records]


class TrainingData:
    """The databases that are `fitted`, and the `records` that the network will store of them.

    `unseen` is what training does not see of the `test` databases, by content or by patient.
    `also` are databases that give only noise or rhythms, and are scored nowhere. Of those
    that are named in `by_name`, digests are stored in place of fingerprints.
    """

    def __init__(
        self,
        run: Run,
        fitted: Sequence[RecordSet],
        *,
        test: Sequence[RecordSet] = (),
        also: Sequence[RecordSet] = (),
        by_name: Collection[str] = (),
    ) -> None:
        self.name, self.fitted, self.also = run.settings.data.name, fitted, also
        self.records = record_training(run, *(x for x in (*fitted, *also) if x.name not in by_name))
        for each in (each for each in fitted if each.name in by_name):
            self.records += record_briefly(run, each)
        unseen = (find_overlap(run, self.records, database).unseen for database in test)
        self.unseen = [database for database in unseen if database.records]

    def describe(self, protocol: str) -> dict[str, Any]:
        """The `data` block of `metrics.json`. Without test records, the fitted ones are scored."""
        seen = [each for each in (*self.fitted, *self.also) if each.records]
        return describe_databases([*seen, *self.unseen], self.name, protocol) | {
            "records": record_paths(self.unseen or self.fitted),
            "train_records": record_paths(seen),
            "train_patients": sorted({each.patient for each in self.records if each.patient}),
            "also_trained_on": [each.name for each in seen if each.name != self.name],
        }


def describe_databases(databases: Sequence[RecordSet], name: str, protocol: str) -> dict[str, Any]:
    """They go by the `name` of the first. If any was simulated, the block says that of all."""
    first = min(databases, key=lambda each: (not each.simulated, each.name != name))
    return first.describe(protocol) | {"name": name}
