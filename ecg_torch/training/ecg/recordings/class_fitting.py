"""Fit the model that tells one class from the rest, with all its tuning inside its own rows."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecg_torch.learn.svm.machine import fit_together
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.weighting import WeightLearner
from ecg_torch.metrics.roc import auc
from ecg_torch.pipelines.ecg.recordings.pipeline import margin_of
from ecg_torch.search.grid import settings_grid
from ecg_torch.search.validation import Fold, held_decisions, make_fold
from ecg_torch.training.ecg.beats.classifier_fitting import fit_classifier, svms_of
from ecg_torch.training.ecg.beats.searching import search_settings
from ecg_torch.training.runs.run import Run


class Design(NamedTuple):
    """An unfitted `model`; whether it learns its kernel weights; and whether it gets features that
    are stretched by their relevance."""

    model: nn.Module
    learns_weights: bool = False
    stresses: bool = False


class Fitted(NamedTuple):
    """The `model` reads features times `emphasis`. `held` has a score for each training row, from
    a model that was fitted without its fold."""

    model: nn.Module
    emphasis: Tensor
    held: Tensor


def fit_class(
    run: Run, design: Design, x: Tensor, has: Tensor, folds: Tensor, groups: Tensor, name: str
) -> Fitted:
    """`has` marks the rows of the class, and `groups` is a `(kernels, features)` mask."""
    labels = has.long()
    parts = [folds != fold for fold in folds.unique()] + [torch.ones_like(has)]
    prepared = [_prepared(run, design, x[rows], labels[rows], groups) for rows in parts]
    if svms_of(design.model) and run.settings.search.method != "none":
        pairs = zip(prepared[:-1], parts, strict=False)
        trials = [(model, _fold(run, x * own, labels, rows)) for (model, own), rows in pairs]
        best = _best_settings(run, trials, name)
        for svm in (svm for model, _ in prepared for svm in svms_of(model)):
            svm.settings.copy_(_for_svm(svm, best))
    held = torch.zeros_like(x[:, 0])
    for number, ((model, emphasis), rows) in enumerate(zip(prepared, parts, strict=True)):
        _fit(run, model, x[rows] * emphasis, labels[rows], f"{name}_{number + 1}")
        if not rows.all():
            with torch.no_grad():
                held[~rows] = margin_of(model, x[~rows] * emphasis)
    return Fitted(*prepared[-1], held)


def relevance(x: Tensor, labels: Tensor, groups: Tensor) -> Tensor:
    """A factor for each standardised feature, in proportion to its correlation with the labels. A
    kernel would else drown a few telling features in the many others of their group."""
    target = labels.to(x) - labels.to(x).mean()
    correlations = target @ (x - x.mean(dim=0)) / len(x) / target.std().clamp(min=1e-6)
    strengths = correlations.square() + 1 / len(x)  # what chance alone gives
    means = (groups.to(x) @ strengths / groups.sum(dim=1)) @ groups.to(x)
    return (strengths / means).sqrt()


def _prepared(
    run: Run, design: Design, x: Tensor, labels: Tensor, groups: Tensor
) -> tuple[nn.Module, Tensor]:
    model = copy.deepcopy(design.model).to(x.device)
    emphasis = relevance(x, labels, groups) if design.stresses else torch.ones_like(x[0])
    if choose := getattr(model, "choose_features", None):
        choose([groups.any(dim=0)], list(groups), run.seed)
    if design.learns_weights:
        WeightLearner(svms_of(model), x * emphasis, labels, 2).settle()
    return model, emphasis


def _fit(run: Run, model: nn.Module, x: Tensor, labels: Tensor, name: str) -> None:
    if svms := svms_of(model):
        fit_together(svms, x, labels, 2)
    else:
        fit_classifier(run, model, x, labels, 2, name, run.settings.fit)
    model.eval()


def _fold(run: Run, x: Tensor, labels: Tensor, rows: Tensor) -> Fold:
    """With at most `fit.most_searched` rows of each side to fit."""
    places = torch.stack([(rows & (labels == side)).cumsum(dim=0) for side in (0, 1)])
    is_early = places.gather(0, labels[None])[0] <= run.settings.fit.most_searched
    return make_fold(x, labels, rows & is_early, ~rows)


def _best_settings(run: Run, trials: Sequence[tuple[nn.Module, Fold]], name: str) -> Tensor:
    """The C and gamma with the best AUC on the held-out rows of all `trials`."""
    truth = torch.cat([fold.held_labels for _, fold in trials]).bool().cpu().numpy()

    def score(_members: Sequence[int], settings: Tensor) -> Tensor:
        each = [
            held_decisions(svm, fold, _for_svm(svm, settings.to(fold.x)))
            for model, fold in trials
            for svm in svms_of(model)[:1]
        ]
        scores = torch.cat(each, dim=1).T.cpu().numpy()
        return torch.from_numpy(
            auc(scores, truth[:, None].repeat(len(settings), axis=1))
        ).nan_to_num()

    search = run.settings.search
    if search.method == "grid":
        grid = settings_grid(search.c, search.gamma)
        return grid[score((), grid).argmax()]
    return search_settings(run, name, 1, score, search)[0][0]


def _for_svm(svm: Any, settings: Tensor) -> Tensor:
    """A multi-kernel SVM divides gamma by the number of features itself."""
    count = 1 if isinstance(svm, MultiKernelSVM) else int(svm.masks.sum())
    return settings / settings.new_tensor([1, count])
