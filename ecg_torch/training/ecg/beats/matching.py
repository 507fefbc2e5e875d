"""Match detected beats to a record's annotations, and score their labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.detect.qrs.conditioning import inside_runs
from ecg_torch.metrics.calibration import reliability
from ecg_torch.metrics.classification import ClassScores
from ecg_torch.metrics.matching import match_beats
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.result import Episode
from ecg_torch.recording import Recording

_MATCH_S = 0.15  # between a detection and its annotation at most, as in ANSI/AAMI EC57
NO_BEAT = -1  # as a true label a false detection, and as a predicted one a missed beat
UNSCORED = -2


class LabelledRecord(NamedTuple):
    """A record's annotations, and the beats that a model found and labelled in it."""

    record: AnnotatedRecord
    samples: Tensor
    labels: Tensor
    confidence: Tensor
    in_af: Tensor
    episodes: Sequence[Episode] = ()


class LabelPairs(NamedTuple):
    predicted: Tensor
    true: Tensor
    confidence: Tensor


def analyse_record(
    analyzer: BeatAnalyzer, record: AnnotatedRecord, signal: Tensor
) -> LabelledRecord:
    """What `analyze` gives for `signal`, which is some of the record's leads."""
    return analyse_records(analyzer, [record], [signal])[0]


def analyse_records(
    analyzer: BeatAnalyzer, records: Sequence[AnnotatedRecord], signals: Sequence[Tensor]
) -> list[LabelledRecord]:
    """The same for several, in batches."""
    assert analyzer.model is not None
    recordings, labelled = map(Recording.from_array, signals, (x.fs for x in records)), []
    for record, found in zip(records, analyzer.analyze_many([*recordings]), strict=True):
        indices = [analyzer.model.classes.index(label) for label in found.labels or ()]
        labels = torch.tensor(indices, dtype=torch.long)
        assert found.confidence is not None
        in_af = torch.zeros_like(labels, dtype=torch.bool) if found.in_af is None else found.in_af
        columns = (found.samples, labels, found.confidence, in_af)
        labelled.append(LabelledRecord(annotations(record), *columns, found.episodes))
    return labelled


def annotations(record: AnnotatedRecord) -> AnnotatedRecord:
    """The record without its signal, so that thousands can be kept."""
    return replace(record, signal=torch.empty(0, 0))


def carry_over(values: Tensor, old: Tensor, new: Tensor, fs: float, otherwise: int) -> Tensor:
    """Give each beat at the `new` samples the value of the beat that it matches among the `old`."""
    source, target = match_beats(old, new, _MATCH_S * fs)
    return values.new_full(new.shape, otherwise).index_put((target,), values[source])


def true_labels(record: AnnotatedRecord, annotated: Tensor, samples: Tensor) -> Tensor:
    """The class of each detection, given that of each `annotated` beat, negative if it has none."""
    labels, outside = torch.full_like(samples, UNSCORED), ~inside_runs(samples, record.flutter)
    known = _scored(record, annotated)
    labels[outside] = carry_over(known, record.samples, samples[outside], record.fs, NO_BEAT)
    return labels


def pair_labels(found: LabelledRecord, annotated: Tensor) -> LabelPairs:
    """A pair for each detection that can be scored, and then one for each missed beat."""
    true = true_labels(found.record, annotated, found.samples)
    known = _scored(found.record, annotated)
    support = known[known >= 0].bincount()
    missed = torch.repeat_interleave(support - true[true >= 0].bincount(minlength=len(support)))
    scored = true != UNSCORED
    return LabelPairs(
        pad(found.labels[scored], (0, len(missed)), value=NO_BEAT),
        torch.cat([true[scored], missed]),
        pad(found.confidence[scored].float(), (0, len(missed))),
    )


def score_labels(classes: Sequence[str], pairs: Iterable[LabelPairs]) -> dict[str, Any]:
    """The scores of the classes, and under `calibration` the reliability of the confidence."""
    predicted, true, confidence = map(torch.cat, zip(*pairs, strict=True))
    scores = ClassScores(classes)(predicted, true)
    if (labelled := predicted != NO_BEAT).any():
        scores["calibration"] = reliability(confidence[labelled], (predicted == true)[labelled])
    return scores


def score_by_record(classes: Sequence[str], pairs: Mapping[str, LabelPairs]) -> dict[str, Any]:
    """As `score_labels`, with the scores of each record under `per_record`."""
    score = ClassScores(classes)
    per_record = {name: score(own.predicted, own.true) for name, own in pairs.items()}
    return {**score_labels(classes, pairs.values()), "per_record": per_record}


def _scored(record: AnnotatedRecord, annotated: Tensor) -> Tensor:
    """Ventricular flutter has no beats to find, so nothing in it counts."""
    in_flutter = inside_runs(record.samples, record.flutter)
    return annotated.where((annotated >= 0) & ~in_flutter, UNSCORED)
