"""A real record as `analyze` meets it, and how its labels compare with the annotations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.ecg.beat_times import classes_of, in_rhythm
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.qrs.conditioning import inside_runs
from ecg_torch.metrics.matching import match_beats

_MATCH_S = 0.15
_UNSCORED = -2


class Truth(NamedTuple):
    """A record's annotations. `labels` index the classes, and are `_UNSCORED` for a beat that the
    annotators could not class. `af` is None without rhythm marks."""

    name: str
    fs: float
    samples: Tensor
    labels: Tensor
    af: Tensor | None
    flutter: Tensor
    verdict: str | None

    @classmethod
    def of(cls, record: AnnotatedRecord) -> "Truth":
        labels = np.where(
            np.isin(record.symbols, ["Q", "?"]), _UNSCORED, classes_of(record.symbols)
        )
        af = in_rhythm(record.samples.numpy(), record.rhythms, "AFIB")
        return cls(
            record.name,
            record.fs,
            record.samples,
            torch.from_numpy(labels).long(),
            torch.from_numpy(af) if record.rhythms else None,
            record.flutter,
            record.verdict,
        )

    def labels_at(self, samples: Tensor) -> Tensor:
        """The true label of each detection: -1 for a false one, and less where it is unknown."""
        annotated, detected = match_beats(self.samples, samples, _MATCH_S * self.fs)
        labels = torch.full_like(samples, -1).index_put((detected,), self.labels[annotated])
        is_unknown = inside_runs(samples, self.flutter) | bool(
            self.verdict or not len(self.samples)
        )
        return labels.masked_fill(is_unknown, _UNSCORED)


class Found(NamedTuple):
    """The beats that an analysis gives."""

    samples: Tensor
    labels: Tensor
    confidence: Tensor
    in_af: Tensor


Case = tuple[Truth, Found]


def paired_labels(cases: Sequence[Case]) -> tuple[Tensor, Tensor, Tensor]:
    """Given and true labels, with -1 for a missed or a false beat, and the confidence."""
    rows = []
    for truth, found in cases:
        true = truth.labels_at(found.samples)
        is_missed = (truth.labels >= 0) & ~inside_runs(truth.samples, truth.flutter)
        is_missed[match_beats(truth.samples, found.samples, _MATCH_S * truth.fs)[0]] = False
        missed, scored = truth.labels[is_missed], true != _UNSCORED
        rows.append((found.labels[scored], true[scored], found.confidence[scored].float()))
        rows.append((torch.full_like(missed, -1), missed, torch.zeros(len(missed))))
    given, true, confidence = map(torch.cat, zip(*rows, strict=True))
    return given, true, confidence


def af_at_true_beats(truth: Truth, found: Found) -> Tensor:
    """A true beat counts as found in AF if the beat nearest to it, within a second, is."""
    if not len(found.samples):
        return torch.zeros_like(truth.samples, dtype=torch.bool)
    middles = (found.samples[1:] + found.samples[:-1]) // 2
    nearest = torch.searchsorted(middles, truth.samples)
    return found.in_af[nearest] & ((found.samples[nearest] - truth.samples).abs() < truth.fs)
