"""Label the patients that a network left out, and calibrate the model on them."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.rhythm.beat_sequence import BeatSequence
from ecg_torch.detect.rhythm.decisions import Decisions, as_chances, decide, with_class_shares
from ecg_torch.detect.rhythm.sequence import ARTEFACT, IN_AF, N_OUTPUTS
from ecg_torch.learn.calibration import Calibration
from ecg_torch.learn.thresholds import Thresholds
from ecg_torch.pipelines.ecg.beats.rhythm_tables import with_decisions
from ecg_torch.pipelines.ecg.measures.episodes import find_episodes
from ecg_torch.pipelines.ecg.table import BeatTable
from ecg_torch.training.ecg.beats.calibrating import fit_calibration
from ecg_torch.training.ecg.beats.matching import NO_BEAT, LabelledRecord, true_labels
from ecg_torch.training.ecg.builtin.classifier import HeadRecords, fit_head
from ecg_torch.training.ecg.builtin.objective import restored
from ecg_torch.training.ecg.builtin.records import DetectedRecord, TrainingSet
from ecg_torch.training.ecg.builtin.scoring import annotated_labels, has_beat_labels
from ecg_torch.training.networks.recipe import Member
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import BuiltinSettings


class Outputs(NamedTuple):
    """For each detection of a record: its true label, and the scores before calibration."""

    true: Tensor
    logits: Tensor
    head_scores: Tensor | None


class Split(NamedTuple):
    """The `patients` that a network left out, their records, and its outputs for each."""

    patients: Collection[str]
    records: list[DetectedRecord]
    outputs: list[Outputs]


def run_on_left_out(
    run: Run[BuiltinSettings],
    member: Member,
    training: TrainingSet,
    head_records: HeadRecords | None,
) -> Split:
    """With `head_records`, a head is fitted first, without the same patients."""
    (name, patients, network), models = member, nn.ModuleList([member.network])
    if head_records is not None:
        models.append(fit_head(run, head_records, [network], f"head_{name}", patients))
    own = [record for record in training.records if record.patient in patients]
    step, data = partial(_outputs, training.databases), RecordData(run.ranks, own)
    return Split(patients, own, run.test(models, step, data, "Scoring"))


def calibrate(
    folds: Sequence[Split], without: Collection[str] = (), *, head: bool = False
) -> Calibration:
    """Fit to the outputs for all patients but those `without`: the networks', or the heads'.

    The networks get no offsets. The annotated records hold hours of pacing and next to no sustained
    VT, and that mix would turn a doubtful ventricular rhythm into a paced or a normal one.
    """
    scores, labels = [], []
    for fold in folds:
        for detected, (true, logits, head_scores) in zip(fold.records, fold.outputs, strict=True):
            own = head_scores if head and head_scores is not None else logits[:, :IN_AF]
            true = true if head else true.masked_fill(true == NO_BEAT, ARTEFACT)
            is_wanted = has_beat_labels(detected.record) and detected.patient not in without
            is_used = (true >= 0) & is_wanted
            scores.append(own[is_used])
            labels.append(true[is_used])
    return fit_calibration(torch.cat(scores), torch.cat(labels), with_offsets=head)


def label_left_out(
    splits: Sequence[Split], folds: Sequence[Split], thresholds: Thresholds
) -> Iterator[tuple[DetectedRecord, LabelledRecord]]:
    """The patients that a split leaves out are left out of its calibration too."""
    for split in splits:
        calibration, of_head = calibrate(folds, split.patients), None
        for detected, (_, logits, head_scores) in zip(split.records, split.outputs, strict=True):
            chances = as_chances(logits, calibration)
            if head_scores is not None:
                of_head = of_head or calibrate(folds, split.patients, head=True)
                chances = with_class_shares(chances, of_head(head_scores))
            yield detected, _labelled(detected, decide(detected.samples, chances, thresholds))


def _labelled(detected: DetectedRecord, decided: Decisions) -> LabelledRecord:
    record, samples = detected.record, detected.samples
    table = BeatTable(samples.numpy() / record.fs, detected.after_gap.numpy(), math.inf, record.fs)
    episodes, _ = find_episodes(with_decisions([table], decided)[0], None)
    columns = (samples, decided.labels, decided.confidence, decided.in_af)
    samples, labels, confidence, in_af = (x[decided.is_beat] for x in columns)
    return LabelledRecord(record, samples, labels, confidence, in_af, episodes)


def _outputs(
    databases: Mapping[str, RecordSet], models: Any, detected: DetectedRecord, place: Place
) -> Outputs:
    (network, *heads), record, samples = models, detected.record, detected.samples
    true = true_labels(record, annotated_labels(record), samples)
    if detected.beats is None:
        return Outputs(true, torch.empty(0, N_OUTPUTS), torch.empty(0, ARTEFACT) if heads else None)
    device, beats = next(network.parameters()).device, restored(detected.beats)
    batch = (place(x[None]) if x.is_floating_point() else x[None].to(device) for x in beats)
    logits = network(BeatSequence(*batch))[0].float().cpu()
    if not heads:
        return Outputs(true, logits, None)
    [head], lead = heads, place(databases[detected.database].load(record.name).signal[0])
    cut = head.cut(lead, record.fs, samples, detected.after_gap)
    return Outputs(true, logits, head.classifier.scores(cut).float().cpu())
