"""PTB-XL's records in memory, as the networks of statements read them."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.data.ecg.ptbxl import read_ptbxl
from ecg_torch.data.ecg.whole_recordings import labels_of, open_whole, truth_of
from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.statements.codes import CODES, STATEMENTS
from ecg_torch.detect.statements.network import AGES, RATE
from ecg_torch.io.named_leads import pick_leads
from ecg_torch.pipelines.ecg.recordings.excerpts import conditioned
from ecg_torch.standard_leads import TWELVE_LEADS
from ecg_torch.training.runs.run import Run

_AT_ONCE = 64


class Loaded(NamedTuple):
    """`(records, 12, time)` signals in half precision, and a `(records, 71)` mask of codes."""

    database: RecordSet
    signals: Tensor
    truth: Tensor


def in_folds(database: RecordSet, folds: Sequence[int]) -> RecordSet:
    """Simulated records go to the ten folds in turn."""
    if database.folder is None:
        own = {name: 1 + at % 10 for at, name in enumerate(database.records)}
    else:
        own = {name: entry.fold for name, entry in read_ptbxl(database.folder).items()}
    return database.without(name for name in database.records if own[name] not in folds)


def load_records(run: Run, database: RecordSet) -> Loaded:
    def read(names: Sequence[str]) -> Tensor:
        fix = "Copy or download it again."
        opened = [pick_leads(open_whole(database, name), TWELVE_LEADS, fix) for name in names]
        return conditioned(torch.stack([x.read() for x in opened]), opened[0].fs, RATE).half()

    names = database.records
    parts = [names[at : at + _AT_ONCE] for at in range(0, len(names), _AT_ONCE)]
    signals = torch.cat(run.map(read, parts, "Reading", forked=True))
    return Loaded(database, signals, truth_of([labels_of(database, x) for x in names], CODES))


def targets_of(loaded: Loaded) -> Tensor:
    """A mask with a column for each output of the networks."""
    database, truth = loaded.database, loaded.truth
    facts = torch.zeros(len(truth), 2 + len(AGES), dtype=torch.bool)
    if database.folder is not None:
        table = read_ptbxl(database.folder)
        entries = (table[name] for name in database.records)
        facts = torch.tensor(
            [[False, x.is_female, *(x.age > age for age in AGES)] for x in entries]
        )
    kinds = [part.any(dim=1) for part in truth.split([*map(len, STATEMENTS.values())], dim=1)]
    return torch.column_stack([truth, facts, *kinds])
