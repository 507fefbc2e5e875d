"""A database under a protocol: which beats train, validate and test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from ecg_torch.data.ecg.protocols import TEST, TRAIN_ONLY, UNUSED, Roles
from ecg_torch.data.ecg.records import AnnotatedRecord, require_beats
from ecg_torch.data.fingerprints import hash_of_beats
from ecg_torch.data.patients import group_by_patient
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.errors import EcgTorchError
from ecg_torch.training.ecg.beats.matching import carry_over
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.runs.inference import RecordData
from ecg_torch.training.runs.ranks import Ranks
from ecg_torch.training.runs.run import Run


class BeatRecord(NamedTuple):
    """A record and its beats. `labels` are -1 except for the beats of the part asked for."""

    name: str
    source: AnnotatedRecord
    samples: Tensor
    labels: Tensor
    roles: Tensor


@dataclass(frozen=True)
class _Part(Dataset[BeatRecord]):
    """The records with beats in some roles. Signals are read when they are asked for."""

    data: "BeatDataModule"
    has_role: Callable[[np.ndarray], np.ndarray]

    @property
    def names(self) -> list[str]:
        return [name for name, roles in self.data.roles.items() if self.has_role(roles).any()]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[BeatRecord]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> BeatRecord:
        name = self.names[index]
        inside = self.has_role(self.data.roles[name])
        labels = np.where(inside, self.data.labels[name], -1)
        roles = np.where(inside, self.data.roles[name], UNUSED)
        tensors = map(torch.from_numpy, (self.data.samples[name], labels, roles))
        return BeatRecord(name, self.data.load(name), *tensors)


class TrainingBeats(RecordData):
    """The `BeatRecord`s that a pipeline is fitted to. Validation needs their folds and patients."""

    def __init__(self, ranks: Ranks, training: Any, n_folds: int = 0) -> None:
        super().__init__(ranks)
        self.training, self.n_folds = training, n_folds
        self.patient_numbers: dict[str, int] = {}  # by record
        self.is_by_patient = False  # whether each patient lies in one fold

    def predict_dataloader(self) -> DataLoader:
        return self.loader(self.training)


class BeatDataModule(TrainingBeats):
    """Its loaders yield a `BeatRecord` at a time. Training never sees a test beat's label.

    With a `detector`, beats are where it finds them, and take the matching annotation's label.
    """

    def __init__(
        self, run: Run, records: RecordSet, protocol: Protocol, detector: nn.Module | None = None
    ) -> None:
        training = _Part(self, lambda roles: roles >= TRAIN_ONLY)
        super().__init__(run.ranks, training, protocol.settings.folds)
        self.test = _Part(self, lambda roles: roles == TEST)
        self.run, seed = run, run.seed
        self.records = records
        self.protocol, self.is_by_patient = protocol, protocol.split == "by_patient"
        self.detector = detector
        self.roles: Roles = {}
        self.missed = 0  # test beats that were lost to `move_beats`
        self.extras = {name: open_database(name, seed=seed) for name in protocol.also_train_on}
        for extra in self.extras.values():
            if extra.kind != "ecg":
                raise EcgTorchError(f"also_train_on lists {extra.name}, which holds no ECG.")
            if require_beats(extra).name == records.name:
                raise EcgTorchError(f"also_train_on lists {extra.name}, which holds the test set.")
            if extra.simulated != records.simulated:
                absent = extra.name if extra.simulated else records.name
                raise EcgTorchError(
                    f"{absent} is not here, and simulated records are never mixed with real ones. "
                    f"Run `ecg-torch download {absent}`."
                )

    def setup(self, stage: str) -> None:
        """Read the annotations and draw the split, once for all stages."""
        if self.roles:
            return
        extra = {
            f"{name}/{record}": more.patient(record)
            for name, more in self.extras.items()
            for record in more.records
        }
        self.patients = {**self.records.patients, **extra}
        names = [*self.protocol.needed_records(self.records, self.run.seed), *extra]
        found = dict(zip(names, self.run.map(self._find_beats, names, "Reading"), strict=True))
        self.samples = {name: samples for name, (samples, _, _) in found.items()}
        self.labels = {name: labels for name, (_, labels, _) in found.items()}
        self.fingerprints = {name: fingerprint for name, (_, _, fingerprint) in found.items()}
        self.split = self.protocol.draw(self.labels, self.records, self.patients, self.run.seed)
        self.roles = dict(self.split.roles)
        if not len(self.test) and not self.protocol.is_all_folds:
            raise EcgTorchError(
                f"No beat of {self.records.name} is left to test: too few are annotated as "
                f"{', '.join(self.protocol.classes)}. Choose other records."
            )
        sides = (self.training.names, self.test.names)
        self.protocol_name, self.note = self.protocol.describe(self.patients, *sides)
        groups = group_by_patient(self.training.names, self.patients)
        self.patient_numbers = {name: at for at, group in enumerate(groups) for name in group}

    def move_beats(self, detector: nn.Module) -> None:
        """Put the beats where another detector finds them. Each keeps its side of the split."""

        def moved(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            record = self.load(name)
            samples = detector(record.signal[0].to(self.run.device), record.fs).cpu()
            old = torch.from_numpy(self.samples[name])
            labels, roles = (
                carry_over(torch.from_numpy(values[name]), old, samples, record.fs, none).numpy()
                for values, none in ((self.labels, -1), (self.roles, UNUSED))
            )
            return samples.numpy(), labels, roles

        names = self.test.names
        found = self.run.map(moved, names, "Detecting")
        for name, (samples, labels, roles) in zip(names, found, strict=True):
            self.missed += int((self.roles[name] == TEST).sum() - (roles == TEST).sum())
            self.samples[name], self.labels[name], self.roles[name] = samples, labels, roles

    def load(self, name: str) -> AnnotatedRecord:
        database, _, record = name.rpartition("/")
        return (self.extras[database] if database else self.records).load(record)

    def annotated_labels(self, name: str, record: AnnotatedRecord) -> Tensor:
        """The class of each annotated beat, or -1."""
        classes = self.protocol.symbol_classes(name.rpartition("/")[0] or self.records.name)
        labels = [classes.get(symbol, -1) for symbol in record.labels or record.symbols]
        return torch.tensor(labels, dtype=torch.long)

    def describe(self) -> dict[str, Any]:
        """The `data` block of `metrics.json`."""
        block = self.records.describe(self.protocol_name)
        block["records"] = [name for name in self.roles if "/" not in name]
        block["note"] = self.note
        block["notes"] = [
            *(self.records.listing.notes if self.records.listing else ()),
            *self.protocol.notes,
        ]
        if self.missed:
            block["note"] += f" The detector missed {self.missed} test beats, which are left out."
        if self.split.short:
            short = (
                "the simulated records" if self.records.simulated else ", ".join(self.split.short)
            )
            block["note"] += f" Fewer beats than the protocol asks for were found for {short}."
        roles = np.concatenate(list(self.roles.values()))
        is_trained, is_tested = roles >= TRAIN_ONLY, roles == TEST
        block["beats"] = {"train": int(is_trained.sum()), "test": int(is_tested.sum())}
        block["train_records"], block["test_records"] = self.training.names, self.test.names
        trained = np.concatenate([self.labels[name] for name in self.roles])[is_trained]
        counts = np.bincount(trained, minlength=len(self.protocol.classes)).tolist()
        block["train_support"] = dict(zip(self.protocol.classes, counts, strict=True))
        block["train_fingerprints"] = [self.fingerprints[name] for name in self.training.names]
        known = (self.patients[name] for name in self.training.names if name in self.patients)
        block["train_patients"] = sorted(set(known))
        block["test_patients"] = {
            x: self.patients[x] for x in self.test.names if x in self.patients
        }
        block["also_trained_on"] = list(self.extras)
        return block

    def _find_beats(self, name: str) -> tuple[np.ndarray, np.ndarray, str]:
        """Positions, labels, and a hash that finds the record again, also renamed or noisy."""
        record = self.load(name)
        samples, labels = record.samples, self.annotated_labels(name, record)
        if self.detector is not None:
            samples = self.detector(record.signal[0].to(self.run.device), record.fs).cpu()
            labels = carry_over(labels, record.samples, samples, record.fs, -1)
        return samples.numpy(), labels.numpy(), hash_of_beats(record.samples.numpy())


def data_module(
    run: Run, records: RecordSet, protocol: Protocol, detector: nn.Module | None
) -> BeatDataModule:
    """With its records read and its split drawn. `detector` is the pipeline's."""
    if detector is None and (protocol.detects or protocol.end_to_end):
        raise EcgTorchError("This protocol needs a detector. Pass detector=default.")
    data = BeatDataModule(run, records, protocol, detector if protocol.detects else None)
    data.setup("fit")
    return data
