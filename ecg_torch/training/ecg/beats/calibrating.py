"""Fit a classifier's confidence and its borders between classes, and score it on validation."""

import copy
import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.calibration import Calibration
from ecg_torch.metrics.classification import ClassScores
from ecg_torch.pipelines.ecg.beats.classifier import BeatClassifier

_LARGEST_FOLD_SHARE = 0.75
_FEWEST_TO_TUNE = 50  # held-out beats of a class
_USELESS_KAPPA = 0.2


class HeldOut(NamedTuple):
    """Rows, each scored by a model that was fitted without its fold."""

    scores: Tensor
    labels: Tensor
    folds: Tensor
    patients: Tensor


def calibrate(classifier: BeatClassifier, held: HeldOut, tune_borders: bool) -> dict[str, Any]:
    """Return the validation scores, for which no row is decided by borders that it helped tune."""
    if not held.scores.isfinite().all():
        raise EcgTorchError("Training diverged. Lower fit.learning_rate.")
    calibration = classifier.calibration
    calibration.fit(held.scores, held.labels)
    decided = held.scores.argmax(dim=1)
    if tune_borders:
        parts = _parts(held)
        for part in parts.unique() if len(parts) > 1 else ():
            others, own = copy.deepcopy(calibration), parts == part
            rest = HeldOut(*(column[~own] for column in held))
            others.fit(rest.scores, rest.labels)
            _tune(others, rest)
            decided[own] = others.decide(held.scores[own])[0]
        _tune(calibration, held)
    validation = ClassScores(classifier.classes)
    validation.update(decided, held.labels)
    scores = validation.compute()
    if scores["kappa"] < _USELESS_KAPPA:
        warnings.warn(
            f"The model is hardly better than chance (validation kappa {scores['kappa']:.2f}). "
            "Check the features, the learning rate and the amount of data before you use it.",
            stacklevel=2,
        )
    return scores


def _parts(held: HeldOut) -> Tensor:
    """The folds; of a single fold, two halves of its patients, or else of its rows."""
    if len(held.folds.unique()) > 1:
        return held.folds
    patients, ranks = held.patients.unique(return_inverse=True)
    return (ranks if len(patients) > 1 else torch.arange(len(ranks), device=ranks.device)) % 2


def _tune(calibration: Calibration, held: HeldOut) -> None:
    # The fold that holds most of a class scores it with a model that hardly saw it.
    n_classes, folds = held.scores.shape[1], held.folds.unique()
    counts = torch.stack(
        [held.labels[held.folds == k].bincount(minlength=n_classes) for k in folds]
    )
    is_spread = counts.amax(dim=0) <= _LARGEST_FOLD_SHARE * counts.sum(dim=0)
    tunable = (is_spread | (len(folds) == 1)) & (counts.sum(dim=0) >= _FEWEST_TO_TUNE)
    calibration.tune_decisions(held.scores, held.labels, tunable)
