"""What a model was fitted to, as its checkpoint or its weight file holds it."""

import json
import zlib
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, NamedTuple

import torch
from torch import Tensor


class TrainingRecord(NamedTuple):
    """One record. Whatever is not known of it is empty.

    `beats`, `fingerprint` and `digest` tell its content, as `data/fingerprints.py` makes them.
    `through` names the shipped network that was fitted to it, if the model saw it only by holding
    that.
    """

    database: str = ""
    record: str = ""
    patient: str = ""
    is_simulated: bool = False
    beats: str = ""
    fingerprint: str = ""
    through: str = ""
    digest: str = ""


def pack_records(records: Iterable[TrainingRecord]) -> Tensor:
    """Compressed JSON, since `torch.load` is slow to read thousands of strings safely."""
    packed = zlib.compress(json.dumps(list(records)).encode())
    return torch.frombuffer(bytearray(packed), dtype=torch.uint8)


def unpack_records(packed: Tensor) -> tuple[TrainingRecord, ...]:
    rows = json.loads(zlib.decompress(packed.numpy().tobytes()))
    return tuple(TrainingRecord(*row) for row in rows)


def records_named_in(data: dict[str, Any], config: dict[str, Any]) -> tuple[TrainingRecord, ...]:
    """Those of a checkpoint from before fingerprints, which has only the `data` of its run."""
    name, records = data.get("name", ""), []
    for path, beats in zip_longest(
        data.get("train_records", ()), data.get("train_fingerprints", ()), fillvalue=""
    ):
        # A sound's name may hold a folder. Any other slash follows the name of a database.
        database, _, record = (
            ("", "", path) if config.get("task") == "pcg" else path.rpartition("/")
        )
        records.append(TrainingRecord(database or name, record, beats=beats))
    records += [TrainingRecord(name, patient=each) for each in data.get("train_patients", ())]
    # Of several databases, it does not say which were simulated.
    is_simulated = data.get("simulated") and all(each.database == name for each in records)
    return tuple(each._replace(is_simulated=bool(is_simulated)) for each in records)
