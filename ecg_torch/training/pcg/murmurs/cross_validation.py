"""Cross-validation by patient, inside the training patients."""

from collections.abc import Sequence
from typing import Any

import torch

from ecg_torch.data.folds import deal_folds
from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.data.pcg.splits import murmur_strata
from ecg_torch.metrics.pcg import murmur_scores
from ecg_torch.pipelines.pcg.result import UNUSABLE, verdict
from ecg_torch.training.pcg.murmurs.examples import Example
from ecg_torch.training.pcg.murmurs.fit import can_fit, fit_pipeline
from ecg_torch.training.runs.run import Run


def cross_validate(
    run: Run, records: Sequence[HeartSoundRecord], examples: Sequence[Sequence[Example]]
) -> dict[str, Any] | None:
    """Score each record's examples with a model that never saw its patient.

    Returns None if `fit.folds` is 0, or if some fold leaves nothing to learn from.
    """
    count = run.settings.fit.folds
    if count == 0:
        return None
    strata = murmur_strata(records, f"folds {run.seed}")
    folds = deal_folds([record.patient for record in records], count, strata=strata)
    rows = [
        (folds[record.patient], record.patient, example)
        for record, group in zip(records, examples, strict=True)
        for example in group
    ]
    training = {
        held: [item for fold, _, item in rows if fold != held]
        for held in sorted(set(folds.values()))
    }
    if not all(map(can_fit, training.values())):
        return None
    models = {
        fold: fit_pipeline(run, items, f"fold_{fold + 1}") for fold, items in training.items()
    }
    real, mixed = [], []
    for fold, patient, example in rows:
        call = UNUSABLE
        if len(example.features):
            with torch.no_grad():
                call = verdict(models[fold].classify(example.features.to(run.device)))
        if example.mixed:
            mixed.append(call)
        else:
            real.append((call, example.label, patient))
    calls, labels, patients = zip(*real, strict=True)
    return {
        "folds": len(models),
        "murmur": murmur_scores(calls, labels, patients),
        "simulated_diastolic": {"recordings": len(mixed), "found": mixed.count("diastolic_murmur")},
    }
