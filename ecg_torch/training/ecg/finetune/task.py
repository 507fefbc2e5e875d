"""Fine-tune a model of rhythms on labelled beats, and score it before and after on others."""

import copy
from itertools import chain
from typing import Any

import numpy as np
from torch import nn

from ecg_torch.data.ecg.protocols import TEST, UNUSED
from ecg_torch.data.patients import group_by_patient
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.metrics.paired import paired_records
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.report.ecg.finetune import finetune_page, finetune_summary
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule, BeatRecord, data_module
from ecg_torch.training.ecg.beats.matching import (
    LabelPairs,
    analyse_records,
    pair_labels,
    score_by_record,
)
from ecg_torch.training.ecg.beats.own_data import open_beats, training_protocol
from ecg_torch.training.ecg.beats.unseen import (
    describe_evaluation,
    disclose_overlap,
    protocol_to_score,
    training_databases,
)
from ecg_torch.training.ecg.builtin.objective import Example
from ecg_torch.training.ecg.finetune.fitting import tune
from ecg_torch.training.ecg.finetune.objective import MOST_CLASSES, examples_of
from ecg_torch.training.ecg.finetune.start import open_start, with_classes
from ecg_torch.training.runs.inference import Place
from ecg_torch.training.runs.overlap import record_training, records_through
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import FinetuneSettings

_LESSONS_A_LABEL = 4  # at the most; more would repeat the same excerpts


def train(run: Run[FinetuneSettings]) -> Outcome:
    start, records = open_start(run), open_beats(run)
    protocol = training_protocol(run, records)
    if protocol.split != "by_patient" or len(protocol.classes) > MOST_CLASSES:
        raise EcgTorchError(
            f"Fine-tuning needs protocol.split=by_patient, and at most {MOST_CLASSES} classes."
        )
    data = data_module(run, records, protocol, start.model.detector)
    _keep_patients(data, run.settings.most_patients, run.seed)
    before, blueprint = with_classes(run, start, protocol.aami, data.describe()["train_support"])
    after = copy.deepcopy(before)
    networks, log = tune(run, before.tuned.members, _examples(run, before, data), data)
    after.tuned.members = nn.ModuleList(networks)
    seen = [*record_training(run, *training_databases(data)), *records_through(start, "ckpt")]
    disclose_overlap(run, data, seen)
    old, new = (_score(run, model, data) for model in (before, after.eval()))
    block = data.describe() | {"aami": after.aami, "start": start.trained_on}
    block["also_trained_on"] += [start.data["name"], *start.data.get("also_trained_on", ())]
    gain = paired_records(new["per_record"], old["per_record"], data.patients)
    metrics = {"data": block, "test": new, "before": {"test": old, "gain": gain}, "fit": log}
    page, summary = finetune_page(metrics), finetune_summary(metrics)
    return Outcome(metrics, page, summary, after, blueprint, training_records=seen)


def evaluate(run: Run[FinetuneSettings], checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("This experiment must be trained first. Then pass ckpt=RUN/model.ckpt.")
    records, model = open_beats(run), checkpoint.model
    protocol = protocol_to_score(run, records, checkpoint)
    data = data_module(run, records, protocol, model.detector)
    metrics = {"data": describe_evaluation(run, data, checkpoint), "test": _score(run, model, data)}
    return Outcome(metrics, finetune_page(metrics), finetune_summary(metrics))


def _keep_patients(data: BeatDataModule, count: int | None, seed: int) -> None:
    """Train on a seeded choice of so many. The test patients stay the same."""
    groups = group_by_patient(data.training.names, data.patients)
    for index in np.random.default_rng(seed).permutation(len(groups))[count or len(groups) :]:
        for name in groups[index]:
            data.roles[name] = np.where(data.roles[name] == TEST, TEST, UNUSED)


def _examples(run: Run, pipeline: RhythmPipeline, data: BeatDataModule) -> list[Example]:
    """A record gives the more, the more labels it has, though far less than in proportion."""
    names = data.training.names
    labelled = np.array([(data.labels[name] >= 0).sum() for name in names])
    shares = np.sqrt(labelled) / np.sqrt(labelled).sum()
    counts = np.minimum(np.ceil(run.settings.lessons * shares), _LESSONS_A_LABEL * labelled)

    def draw(index: int) -> list[Example]:
        return [*examples_of(pipeline, data.training[index], int(counts[index]), run.seed)]

    return [*chain(*run.map(draw, range(len(names)), "Excerpts", forked=True))]


def _score(run: Run, model: RhythmPipeline, data: BeatDataModule) -> dict[str, Any]:
    """From the raw signal, as `analyze` labels it."""
    leads = slice(None if run.settings.data.lead is None else 1)

    def pairs(analyzer: BeatAnalyzer, records: list[BeatRecord], place: Place) -> list[LabelPairs]:
        sources = [record.source for record in records]
        found = analyse_records(analyzer, sources, [place(x.signal[leads]) for x in sources])
        return [
            pair_labels(x, data.annotated_labels(own.name, own.source))
            for x, own in zip(found, records, strict=True)
        ]

    analyzer = BeatAnalyzer(model=model).to(run.device)
    found = run.test_in_batches(analyzer, pairs, data, "Scoring")
    return score_by_record(model.classes, dict(zip(data.test.names, found, strict=True)))
