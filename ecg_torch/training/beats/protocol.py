"""The `protocol` block of a config: the classes, and how beats are divided."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecg_torch.data.ecg.protocols import (
    TEST,
    UNUSED,
    Labels,
    Split,
    draw_by_class,
    draw_by_record,
    split_by_patient,
)
from ecg_torch.data.ecg.records import RecordSet
from ecg_torch.data.ecg.standards import DS1, DS2
from ecg_torch.errors import EcgTorchError, check_choice

_SAME_PATIENTS = (
    "Patients are on both sides of the split, so these scores do not hold for new patients; "
    "for those, see experiment=inter_patient."
)
_NOTES = {
    "by_class": f"Beats of each class were drawn at random from all records. {_SAME_PATIENTS}",
    "by_record": f"Training and test beats were drawn at random from each record. {_SAME_PATIENTS}",
    "by_patient": "Test records are kept out of training and validation.",
    "whole": "Every beat of the model's classes was scored, in records that training never saw.",
}


@dataclass(frozen=True)
class Protocol:
    """`split` is one of `by_class`, `by_record` and `by_patient`, or `whole` to score only."""

    split: str
    classes: dict[str, list[str]]
    other_symbols: dict[str, list[str]] = field(default_factory=dict)
    positions: str = "annotated"
    end_to_end: bool = False
    folds: int = 4
    train_beats: int = 0
    validation_beats: int = 0
    test_beats: int = 0
    quotas: dict[str, dict[Any, int]] = field(default_factory=dict)
    train_records: list[Any] | None = None
    test_records: list[Any] | None = None
    also_train_on: Sequence[str] = ()
    explicit_records: bool = False  # the user listed them, so the protocol makes do with those
    seen: Sequence[str] = ()  # records to score that training saw

    def __post_init__(self) -> None:
        check_choice("protocol.split", self.split, _NOTES)
        check_choice("protocol.positions", self.positions, ("annotated", "detected"))
        if self.also_train_on and self.split != "by_patient":
            raise EcgTorchError("protocol.also_train_on needs protocol.split=by_patient.")

    @property
    def name(self) -> str:
        is_new = self.split in ("by_patient", "whole") and not self.seen
        return "inter-patient" if is_new else "intra-patient"

    @property
    def note(self) -> str:
        if not self.seen:
            return _NOTES[self.split]
        return (
            f"Every beat of the model's classes was scored, but training saw record "
            f"{', '.join(self.seen)}, so these scores do not hold for new patients."
        )

    def for_whole_records(self) -> "Protocol":
        return replace(
            self, split="whole", positions="annotated", end_to_end=True, also_train_on=()
        )

    def symbol_classes(self, database: str) -> dict[str, int]:
        """Annotation symbol to class number. Other databases may spell a class otherwise."""
        others = {} if database == "mitdb" else self.other_symbols
        return {
            str(symbol): index
            for index, (name, symbols) in enumerate(self.classes.items())
            for symbol in (*symbols, *others.get(name, ()))
        }

    def needed_records(self, records: RecordSet, seed: int) -> list[str]:
        if self.split == "by_record":
            return self._available(records, list(self._record_quotas()))
        if self.split == "by_patient":
            return [name for side in self._sides(records, seed) for name in side]
        return list(records.records)

    def draw(self, labels: Labels, records: RecordSet, extra: list[str], seed: int) -> Split:
        if self.split == "by_class":
            return draw_by_class(
                labels,
                list(self.classes),
                train=self.train_beats,
                validation=self.validation_beats,
                test=self.test_beats,
                seed=seed,
            )
        if self.split == "by_record":
            quotas = {
                name: quota for name, quota in self._record_quotas().items() if name in labels
            }
            return draw_by_record(labels, quotas, folds=self.folds, seed=seed)
        if self.split == "by_patient":
            train, test = self._sides(records, seed)
            return split_by_patient(labels, train + extra, test, folds=self.folds, seed=seed)
        return Split({name: np.where(values < 0, UNUSED, TEST) for name, values in labels.items()})

    def _record_quotas(self) -> dict[str, tuple[int, int]]:
        return {
            str(record): (list(self.classes).index(name), count)
            for name, counts in self.quotas.items()
            for record, count in counts.items()
        }

    def _sides(self, records: RecordSet, seed: int) -> tuple[list[str], list[str]]:
        """DS1 and DS2 of MIT-BIH, or seeded halves of another database, unless others are named."""
        train, test = self.train_records, self.test_records
        if records.name == "mitdb":
            train, test = train or list(DS1), test or list(DS2)
        if train is None and test is None:
            train = np.random.default_rng(seed).permutation(records.records)[::2].tolist()
        named = {str(name) for name in (*(train or ()), *(test or ()))}
        rest = [name for name in records.records if name not in named]
        return self._available(records, train or rest), self._available(records, test or rest)

    def _available(self, records: RecordSet, wanted: Sequence[Any]) -> list[str]:
        names = [str(name) for name in wanted]
        if not self.explicit_records:
            records.require(names)
        return [name for name in names if name in records.records]
