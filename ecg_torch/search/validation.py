"""Score a batch of SVM candidates on held-out rows, mostly by Cohen's kappa."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.devices import full_precision
from ecg_torch.learn.agreement import cohen_kappa, confusion_counts
from ecg_torch.learn.svm.kernels import Kernels, join_kernels
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.multiclass import code_matrix, predicted_classes
from ecg_torch.learn.svm.solver import decide_many, is_on_host, solve_duals

WRAPPER_C = 20.0  # subsets of features are all judged by one SVM, which is tuned afterwards
WRAPPER_GAMMA = 0.5  # over the number of features


class Fold(NamedTuple):
    """Rows to fit, sorted by class since the solver is faster so, and rows to score."""

    x: Tensor
    labels: Tensor
    held_x: Tensor
    held_labels: Tensor


def make_fold(x: Tensor, labels: Tensor, fitted: Tensor, held: Tensor) -> Fold:
    """Pick a fold's rows with two masks."""
    order = labels[fitted].argsort(stable=True)
    return Fold(x[fitted][order], labels[fitted][order], x[held], labels[held])


def score_settings(svm: SVM, folds: Sequence[Fold], n_classes: int, settings: Tensor) -> Tensor:
    """Kappa over all folds for each `(C, gamma)` row of `settings`."""
    return score_members([(svm, settings)], folds, n_classes)


@torch.no_grad()
@full_precision()
def score_members(
    members: Sequence[tuple[SVM, Tensor]], folds: Sequence[Fold], n_classes: int
) -> Tensor:
    """`score_settings` for several SVMs of one design, each with its settings, as one batch."""
    first, x = members[0][0], folds[0].x
    shares = len(first.kinds) == 1 and is_on_host(first.backend, x)
    if shares and len(members) > 1:
        return torch.cat([score_members([member], folds, n_classes) for member in members])
    c, counts = torch.cat([settings[:, 0] for _, settings in members]).to(x), []
    for fold in folds:
        each = [svm.kernels(fold.x, settings[:, 1].to(x)) for svm, settings in members]
        kernels = each[0] if shares else join_kernels(each)
        counts.append(_counts(first, fold, n_classes, kernels, c, share=shares))
    return cohen_kappa(torch.stack(counts).sum(dim=0))


@torch.no_grad()
@full_precision()
def score_subsets(like: SVM, fold: Fold, n_classes: int, subsets: Tensor) -> Tensor:
    """Kappa of a Gaussian SVM on each row of the `(candidates, features)` mask `subsets`.

    It has the class weights and the solver of the SVM that it is `like`.
    """
    svm = SVM(class_weight=like.class_weight, backend=like.backend)
    gammas = WRAPPER_GAMMA / subsets.sum(dim=1, keepdim=True).clamp(min=1).to(fold.x)
    kernels = Kernels(("gaussian",), 1, subsets[:, None], gammas, torch.ones_like(gammas))
    c = torch.full_like(gammas[:, 0], WRAPPER_C)
    return cohen_kappa(_counts(svm, fold, n_classes, kernels, c, share=False))


@torch.no_grad()
@full_precision()
def held_decisions(svm: SVM, fold: Fold, settings: Tensor) -> Tensor:
    """Of two classes, how far each held row lies on the second's side, as `(settings, rows)`."""
    kernels = svm.kernels(fold.x, settings[:, 1])
    return -_decisions(svm, fold, 2, kernels, settings[:, 0], share=False)[..., 0]


def _decisions(
    svm: SVM, fold: Fold, n_classes: int, kernels: Kernels, c: Tensor, *, share: bool
) -> Tensor:
    # Whether to share never depends on the batch's size, or a score would on the number of ranks.
    problems = svm.problems(fold.x, fold.labels, n_classes, kernels, c)
    problems = problems._replace(share_distances=share)
    solution = solve_duals(problems, backend=svm.backend)
    return decide_many(problems, solution, fold.held_x, svm.backend)


def _counts(
    svm: SVM, fold: Fold, n_classes: int, kernels: Kernels, c: Tensor, *, share: bool
) -> Tensor:
    decisions = _decisions(svm, fold, n_classes, kernels, c, share=share)
    code = code_matrix(fold.labels, n_classes, svm.scheme).to(decisions)
    predicted = predicted_classes(decisions, code, svm.scheme)
    return confusion_counts(predicted, fold.held_labels, n_classes)
