"""A WFDB database under a protocol: which beats train, validate and test."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ecg_torch.data.ecg.protocols import TEST, TRAIN_ONLY, UNUSED
from ecg_torch.data.ecg.records import AnnotatedRecord, RecordSet, open_database
from ecg_torch.errors import EcgTorchError
from ecg_torch.metrics.matching import match_beats
from ecg_torch.training.beats.protocol import Protocol

MATCH_SECONDS = 0.15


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

    def __getitem__(self, index: int) -> BeatRecord:
        name = self.names[index]
        inside = self.has_role(self.data.roles[name])
        labels = np.where(inside, self.data.labels[name], -1)
        roles = np.where(inside, self.data.roles[name], UNUSED)
        tensors = map(torch.from_numpy, (self.data.samples[name], labels, roles))
        return BeatRecord(name, self.data.load(name), *tensors)


class BeatDataModule(LightningDataModule):
    """Its loaders yield a `BeatRecord` at a time. Training never sees a test beat's label.

    With a `detector`, beats are where it finds them, and take the matching annotation's label.
    `share(function, items, description)` maps over records, for example across ranks.
    """

    def __init__(
        self,
        records: RecordSet,
        protocol: Protocol,
        *,
        seed: int,
        share: Callable[[Callable[[str], Any], Sequence[str], str], list[Any]],
        detector: Callable[[Tensor, float], Tensor] | None = None,
    ) -> None:
        super().__init__()
        self.records = records
        self.protocol = protocol
        self.seed = seed
        self.share = share
        self.detector = detector
        self.extras = {name: open_database(name, seed=seed) for name in protocol.also_train_on}
        for extra in self.extras.values():
            if extra.name == records.name:
                raise EcgTorchError(f"also_train_on lists {extra.name}, which holds the test set.")
            if extra.simulated != records.simulated:
                absent = extra.name if extra.simulated else records.name
                raise EcgTorchError(
                    f"{absent} is not here, and simulated records are never mixed with real ones. "
                    f"Run `ecg-torch download {absent}`."
                )
        self.training = _Part(self, lambda roles: roles >= TRAIN_ONLY)
        self.validation = _Part(self, lambda roles: roles == 0)
        self.test = _Part(self, lambda roles: roles == TEST)

    def setup(self, stage: str) -> None:
        """Read the annotations and draw the split."""
        extra = [
            f"{name}/{record}" for name, more in self.extras.items() for record in more.records
        ]
        names = [*self.protocol.needed_records(self.records, self.seed), *extra]
        found = dict(zip(names, self.share(self._find_beats, names, "Reading"), strict=True))
        self.samples = {name: samples for name, (samples, _, _) in found.items()}
        self.labels = {name: labels for name, (_, labels, _) in found.items()}
        self.fingerprints = {name: fingerprint for name, (_, _, fingerprint) in found.items()}
        self.split = self.protocol.draw(self.labels, self.records, extra, self.seed)
        self.roles = self.split.roles
        if not len(self.test):
            raise EcgTorchError(
                f"No beat of {self.records.name} is left to test: too few are annotated as "
                f"{', '.join(self.protocol.classes)}. Choose other records."
            )

    def train_dataloader(self) -> DataLoader:
        return DataLoader(self.training, batch_size=None, collate_fn=lambda record: record)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(self.validation, batch_size=None, collate_fn=lambda record: record)

    def test_dataloader(self) -> DataLoader:
        return DataLoader(self.test, batch_size=None, collate_fn=lambda record: record)

    def load(self, name: str) -> AnnotatedRecord:
        database, _, record = name.rpartition("/")
        return (self.extras[database] if database else self.records).load(record)

    def annotated_labels(self, name: str, record: AnnotatedRecord) -> Tensor:
        """The class of each annotated beat, or -1."""
        classes = self.protocol.symbol_classes(name.rpartition("/")[0] or self.records.name)
        labels = [classes.get(symbol, -1) for symbol in record.symbols]
        return torch.tensor(labels, dtype=torch.long)

    def describe(self) -> dict[str, Any]:
        """The `data` block of `metrics.json`."""
        block = self.records.describe(self.protocol.name)
        block["records"] = [name for name in self.roles if "/" not in name]
        block["note"] = self.protocol.note
        if self.split.short:
            short = (
                "the simulated records" if self.records.simulated else ", ".join(self.split.short)
            )
            block["note"] += f" Fewer beats than the protocol asks for were found for {short}."
        roles = np.concatenate(list(self.roles.values()))
        block["beats"] = {
            "train": int((roles >= TRAIN_ONLY).sum()),
            "test": int((roles == TEST).sum()),
        }
        block["train_records"], block["test_records"] = self.training.names, self.test.names
        trained = np.concatenate([self.labels[name] for name in self.roles])[roles >= TRAIN_ONLY]
        counts = np.bincount(trained, minlength=len(self.protocol.classes)).tolist()
        block["train_support"] = dict(zip(self.protocol.classes, counts, strict=True))
        block["train_fingerprints"] = [self.fingerprints[name] for name in self.training.names]
        block["also_trained_on"] = list(self.extras)
        return block

    def _find_beats(self, name: str) -> tuple[np.ndarray, np.ndarray, str]:
        """Positions, labels, and a hash that finds the record again, also renamed or noisy."""
        record = self.load(name)
        samples, labels = record.samples, self.annotated_labels(name, record)
        if self.detector is not None:
            samples = self.detector(record.signal[0], record.fs).cpu()
            annotated, detected = match_beats(record.samples, samples, MATCH_SECONDS * record.fs)
            labels = torch.full_like(samples, -1).index_put((detected,), labels[annotated])
        fingerprint = hashlib.sha256(record.samples.numpy().tobytes()).hexdigest()[:12]
        return samples.numpy(), labels.numpy(), fingerprint
