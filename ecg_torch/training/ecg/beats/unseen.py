"""Which beats a model is scored on, and whether their patients are new to it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecg_torch.data.record_set import FOLDER, RecordSet
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.io.checkpoints.training_records import TrainingRecord
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule
from ecg_torch.training.ecg.beats.own_data import with_own_labels
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.runs.overlap import find_overlap
from ecg_torch.training.runs.run import Run


def protocol_to_score(run: Run, records: RecordSet, stored: Checkpoint) -> Protocol:
    """The training run's test, if these are its records; otherwise all of their beats."""
    then, now = stored.config["data"], run.settings.data
    train, test = (stored.data[f"{side}_records"] for side in ("train", "test"))
    protocol = Protocol(run.settings.protocol, now.records is not None)
    listed = then.get("records") and list(map(str, then["records"]))
    is_same = (then["name"], listed, then.get("lead")) == (now.name, now.records, now.lead)
    if is_same and records.name == FOLDER:
        given = {key: getattr(now, key) for key in ("root", "labels", "rename")}
        is_same = _resolved(then) == _resolved(given) and {*stored.data["records"]} <= {
            *records.records
        }
    elif is_same:
        is_same = set(protocol.needed_records(records, run.seed)) == set(stored.data["records"])
    sides = ([name for name in train if "/" not in name], test) if is_same else None
    protocol = replace(protocol, is_whole=not is_same, sides=sides)
    return with_own_labels(protocol, records, stored.model.aami)


def _resolved(data: dict[str, Any]) -> list[Any]:
    paths = (data[key] and Path(data[key]).expanduser().resolve() for key in ("root", "labels"))
    return [*paths, data["rename"]]


def describe_evaluation(run: Run, data: BeatDataModule, stored: Checkpoint) -> dict[str, Any]:
    """The `data` block of `metrics.json`, which says whether the patients were new to the model."""
    seen = disclose_overlap(run, data, stored.training_records)
    if not seen and data.protocol.is_whole and data.records.name == stored.data["name"]:
        _judge_unknown_patients(data, stored.training_records)
    return data.describe() | {"seen_records": seen, "model": stored.trained_on}


def training_databases(data: BeatDataModule) -> list[RecordSet]:
    names = data.training.names
    return [
        replace(each, records=tuple(name for name in each.records if prefix + name in names))
        for prefix, each in [("", data.records), *((f"{k}/", v) for k, v in data.extras.items())]
    ]


def disclose_overlap(
    run: Run, data: BeatDataModule, trained: Sequence[TrainingRecord]
) -> list[str]:
    """Return the test records that training saw, or whose patients it did, and say so."""
    if not data.protocol.is_whole:
        # The split has judged its own records by name, so only copies among them are left to find.
        is_apart = data.protocol_name == "inter-patient"
        trained = [
            each if each.through else each._replace(database="", record="", patient="")
            for each in trained
            if each.through or is_apart
        ]
    overlap = find_overlap(run, trained, replace(data.records, records=tuple(data.test.names)))
    if overlap.seen:
        warning = f"These scores do not hold for new patients: {overlap}."
        if data.protocol.is_whole:
            data.note = f"Every beat of the model's classes was scored. {warning}"
        elif data.protocol_name == "inter-patient":
            data.note = warning
        else:
            data.note = f"{data.note} {warning}"
        data.protocol_name = "intra-patient"
    return overlap.seen


def _judge_unknown_patients(data: BeatDataModule, trained: Sequence[TrainingRecord]) -> None:
    """New records of the training database are of new patients only if all patients are known."""
    own = data.records
    fitted = {
        f"{own.name}/{each.record}": each.patient or own.patients.get(each.record)
        for each in trained
        if each.database == own.name and each.record
    }
    patients = {**own.patients, **{name: who for name, who in fitted.items() if who}}
    data.protocol_name, data.note = data.protocol.describe(patients, [*fitted], data.test.names)
