"""Fit the network that finds ventricular flutter and fibrillation, and score it by the second."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.patients import group_by_patient
from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.qrs.conditioning import inside_runs
from ecg_torch.detect.quality.signal_quality import FIBRILLATION, SignalQuality
from ecg_torch.detect.rhythm.fibrillation import fibrillation_ensemble
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.report.runs.card import Table, tables_page, tables_summary, weights_card
from ecg_torch.report.scores import percent
from ecg_torch.training.ecg.training_data import TrainingData, gather, open_training_data
from ecg_torch.training.ecg.vf.objective import draw_batch, fibrillation_loss
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Outcome, Run, Shipped
from ecg_torch.training.runs.schema import NetworkSettings
from ecg_torch.training.synthesis.signal_bank import SignalBank

_TITLE = "Ventricular flutter and fibrillation"
_ABOUT = (
    "The network with which `SignalQuality` finds these rhythms. It was fitted to the episodes of "
    "the records below and to simulated ones, against their other rhythms, composed ones and noise."
)
_BLUEPRINT = {"_target_": "ecg_torch.detect.SignalQuality"}
_HEADER = ("Records", "Count", "Hours", "VF, s", "Se %", "Sp %", "False, s")
Counts = list[int]  # seconds: true negative, false positive, false negative, true positive


def train(run: Run[NetworkSettings]) -> Outcome:
    training_data = open_training_data(run)
    bank, test = gather(run, training_data), {}
    if run.settings.fit.folds and training_data.first.name in training_data.fitted:
        test["cross_validation"] = _cross_validate(
            run, bank, training_data.fitted[training_data.first.name]
        )
    quality = _fit(run, bank, "vf")
    metrics = {
        "data": training_data.describe(),
        "test": test | _score_unseen(run, quality, training_data),
    }
    tables = [_table(metrics["test"])]
    card = weights_card(_TITLE, _ABOUT, run.command, metrics["data"], tables)
    page, shipped = tables_page(_TITLE, tables), Shipped("vf", quality.rhythm, card)
    return Outcome(metrics, page, tables_summary(tables), quality, _BLUEPRINT, shipped)


def evaluate(run: Run[NetworkSettings], checkpoint: Checkpoint | None) -> Outcome:
    quality, training_data = (
        checkpoint.model if checkpoint else SignalQuality(),
        open_training_data(run),
    )
    metrics = {"data": training_data.describe(), "test": _score_unseen(run, quality, training_data)}
    tables = [_table(metrics["test"])]
    return Outcome(metrics, tables_page(_TITLE, tables), tables_summary(tables))


def _fit(run: Run[NetworkSettings], bank: SignalBank, name: str) -> SignalQuality:
    quality, draw = SignalQuality(), partial(draw_batch, bank)
    torch.manual_seed(run.seed)
    quality.rhythm = fit_network(run, fibrillation_ensemble(), draw, fibrillation_loss, name)
    return quality


def _cross_validate(
    run: Run[NetworkSettings], bank: SignalBank, database: RecordSet
) -> dict[str, Any]:
    groups = group_by_patient(database.records, database.patients)
    folds = run.settings.fit.folds
    counts = []
    for fold in range(min(folds, len(groups))):
        held = tuple(record for group in groups[fold::folds] for record in group)
        quality = _fit(run, bank.without(database.name, held), f"fold_{fold + 1}")
        counts += _count(run, quality, replace(database, records=held))
    return _scores(counts)


def _score_unseen(run: Run, quality: SignalQuality, training_data: TrainingData) -> dict[str, Any]:
    return {
        name: _scores(_count(run, quality, part)) for name, part in training_data.unseen.items()
    }


def _count(run: Run, quality: SignalQuality, database: RecordSet) -> list[Counts]:
    return run.test(quality, _count_seconds, RecordData.of(run.ranks, database), database.name)


def _count_seconds(quality: SignalQuality, record: AnnotatedRecord, place: Place) -> Counts:
    middles = torch.arange(record.fs / 2, record.signal.shape[1], record.fs).long()
    found = quality(place(record.signal[0]), record.fs).cpu()[middles] == FIBRILLATION
    return (2 * inside_runs(middles, record.flutter) + found).bincount(minlength=4).tolist()


def _scores(counts: list[Counts]) -> dict[str, Any]:
    true_negative, false, missed, found = map(sum, zip(*counts, strict=True))
    return {
        "records": len(counts),
        "hours": (true_negative + false + missed + found) / 3600,
        "vf_s": missed + found,
        "sensitivity": found / (missed + found) if missed + found else None,
        "specificity": true_negative / (true_negative + false) if true_negative + false else None,
        "false_s": false,
    }


def _table(test: dict[str, Any]) -> Table:
    caption = (
        "By the second, on one lead of records that the network was not fitted to. In the cross-"
        "validation, each patient is scored by a network that was fitted without that patient."
    )
    rows = [
        [
            name.replace("_", "-"),
            scores["records"],
            f"{scores['hours']:.1f}",
            scores["vf_s"],
            *(percent(scores[key]) for key in ("sensitivity", "specificity")),
            scores["false_s"],
        ]
        for name, scores in test.items()
    ]
    return Table(caption, _HEADER, rows)
