"""What each extractor was worth: its share of the kernel, and the validation loss without it."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.learn.svm.machine import fit_together
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.pipelines.ecg.beats.classifier import BeatClassifier
from ecg_torch.training.ecg.beats.calibrating import HeldOut, cross_calibrations
from ecg_torch.training.ecg.beats.classifier_fitting import svms_of
from ecg_torch.training.ecg.beats.table import Table
from ecg_torch.training.runs.run import Run

_LEAST_CHANCE = 1e-6  # so that one beat cannot make the loss infinite


def extractor_worth(
    run: Run,
    classifier: BeatClassifier,
    models: Mapping[int, nn.Module],
    held: HeldOut,
    table: Table,
    owners: Mapping[str, Tensor],
) -> dict[str, Any]:
    """`models` scored `held`, each without its fold. `owners` mask each extractor's columns.

    SVMs are solved again without those columns. Other models get their mean in their place.
    """
    n_classes, svms = len(classifier.classes), svms_of(classifier.model)

    def validate(dropped: Tensor | None) -> dict[str, float]:
        parts = []
        for fold, model in models.items():
            x = table.x[table.rows_held_out(fold)]
            if dropped is not None and dropped.any():
                x = x * ~dropped
                model = _refitted(model, table, fold, dropped, n_classes) if svms else model
            with torch.no_grad():
                parts.append(classifier.run_model(model, x))
        scores = torch.cat(parts)
        chances = torch.empty_like(scores)
        for own, calibration in cross_calibrations(held._replace(scores=scores)):
            chances[own] = calibration(scores[own])
        right = chances.gather(1, held.labels[:, None]).clamp(min=_LEAST_CHANCE)
        return {
            "loss": -float(right.log().mean()),
            "error": float((scores.argmax(dim=1) != held.labels).float().mean()),
        }

    whole, *others = run.map(validate, [None, *owners.values()], "Extractors")
    shared, *weights = _weights(svms, len(owners))
    extractors = {
        name: {"weight": weight, "loss_without": own["loss"], "error_without": own["error"]}
        for name, weight, own in zip(owners, weights, others, strict=True)
    }
    return {**whole, "weight_of_all": shared, "refitted": bool(svms), "extractors": extractors}


def _refitted(
    model: nn.Module, table: Table, fold: int, dropped: Tensor, n_classes: int
) -> nn.Module:
    model, rows = copy.deepcopy(model), table.rows_to_fit(fold)
    for svm in svms_of(model):
        if (kept := svm.masks & ~dropped).any():  # else it stays, and sees nothing but zeros
            svm.masks = kept
    fit_together(svms_of(model), table.x[rows], table.labels[rows], n_classes)
    return model


def _weights(svms: Any, count: int) -> list[Any]:
    """The members' mean weight on all features together, and then on each extractor's."""
    mixed = [svm for svm in svms if isinstance(svm, MultiKernelSVM) and svm.groups is None]
    if not mixed:
        return [None] * (count + 1)
    by_member = torch.stack([svm.mix.view(count + 1, -1).sum(dim=1) for svm in mixed])
    return by_member.mean(dim=0).tolist()
