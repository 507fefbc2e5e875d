"""A model and a dataset of records, in the form that `Trainer.test` and `predict` take."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import torch
from lightning.pytorch import LightningDataModule, LightningModule
from torch import Tensor, nn
from torch.utils.data import DataLoader, Subset

from ecg_torch.data.record_set import RecordSet
from ecg_torch.threads import map_chunks
from ecg_torch.training.runs.ranks import Ranks


class RecordData(LightningDataModule):
    """Yields the records of `test` in lists of `batch_size`: on each rank, that rank's share."""

    test: Any
    batch_size = 1

    def __init__(self, ranks: Ranks, test: Any = ()) -> None:
        super().__init__()
        self.ranks = ranks
        self.test = test

    @classmethod
    def of(cls, ranks: Ranks, database: RecordSet) -> "RecordData":
        return cls(ranks, _Loaded(database))

    def test_dataloader(self) -> DataLoader:
        return self.loader(self.test)

    def loader(self, records: Any) -> DataLoader:
        mine = Subset(records, range(self.ranks.rank, len(records), self.ranks.size))
        return DataLoader(
            mine, batch_size=self.batch_size, collate_fn=Records, generator=torch.Generator()
        )


class _Loaded:
    def __init__(self, database: RecordSet) -> None:
        self.database = database

    def __len__(self) -> int:
        return len(self.database.records)

    def __getitem__(self, index: int) -> Any:
        return self.database.load(self.database.records[index])


class Records:
    """Keeps Lightning from moving the records' annotations, which are scored on the host."""

    def __init__(self, records: list[Any]) -> None:
        self.records = records


Place = Callable[[Tensor], Tensor]
Step = Callable[[Any, Any, Place], Any]


def one_by_one(step: Step) -> Step:
    """A step for a list of records, from that for a single one."""
    return lambda model, records, place: [step(model, record, place) for record in records]


def side_by_side(step: Step) -> Step:
    """The same step, with a list's records shared among threads. Their small operations gain
    little from threads of their own."""

    def shared(model: Any, records: list[Any], place: Place) -> list[Any]:
        size = -(-len(records) // torch.get_num_threads())
        parts = [records[at : at + size] for at in range(0, len(records), size)]
        return [*chain(*map_chunks(lambda part: step(model, part, place), parts))]

    return shared


class Inference(LightningModule):
    """Calls `step(model, records, place)`. `place` gives a signal the model's device and dtype."""

    def __init__(self, model: nn.Module, step: Step) -> None:
        super().__init__()
        self.model = model
        self.step = step
        self.results: list[Any] = []

    def predict_step(self, batch: Records) -> Any:
        results = self.step(self.model, batch.records, self._place)
        self.results += results
        return results

    def test_step(self, batch: Records) -> dict[str, Any]:
        return {"result": self.predict_step(batch)}

    def _place(self, signal: Tensor) -> Tensor:
        return signal.to(self.device, torch.get_default_dtype())
