"""The candidates that `experiment=ensemble_mkl` scores, and scikit-learn's ways to score them."""

import contextlib
import copy
import io
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch
from sklearn import config_context
from sklearn.metrics import cohen_kappa_score
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits
from torch import Tensor

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.learn import SVM
from ecg_torch.search import validation
from ecg_torch.search.validation import WRAPPER_C, WRAPPER_GAMMA, Fold
from ecg_torch.threads import map_threads

_SEARCHING = "ecg_torch.training.ecg.beats.searching"
_KAPPA_TOLERANCE = 0.003  # three beats of 1,500; tied votes are broken differently


class Searches(NamedTuple):
    """Each generation's masks of features, and each generation's SVMs with their settings."""

    n_classes: int
    selection_fold: Fold
    subsets: list[Tensor]
    tuning_fold: Fold
    members: list[list[tuple[SVM, Tensor]]]


@cache
def real_searches(data_root: Path) -> Searches:
    """Run the experiment, and note what it asks for."""
    subsets, members, seen = [], [], dict[str, Any]()

    def note_subsets(like: SVM, fold: Fold, n_classes: int, masks: Tensor) -> Tensor:
        subsets.append(masks)
        seen.update(selection=fold, n_classes=n_classes)
        return validation.score_subsets(like, fold, n_classes, masks)

    def note_members(batch: Any, folds: Sequence[Fold], n_classes: int) -> Tensor:
        members.append(copy.deepcopy(batch))
        seen.update(tuning=folds[0])
        return validation.score_members(batch, folds, n_classes)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch(f"{_SEARCHING}.score_subsets", note_subsets),
        mock.patch(f"{_SEARCHING}.score_members", note_members),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        words = ["experiment=ensemble_mkl", f"data.root={data_root}", f"output_dir={folder}"]
        run_experiment("train", [*words, "fit.extractor_worth=false"])
    return Searches(seen["n_classes"], seen["selection"], subsets, seen["tuning"], members)


def on_device(fold: Fold, device: torch.device) -> Fold:
    return Fold(*(part.to(device) for part in fold))


def peer_subsets(fold: Fold, subsets: Tensor, *, precomputed: bool) -> list[float]:
    x, labels, held, _ = (part.numpy() for part in fold)

    def predict(mask: np.ndarray) -> np.ndarray:
        own, other, gamma = x[:, mask], held[:, mask], WRAPPER_GAMMA / mask.sum()
        if not precomputed:
            return SVC(C=WRAPPER_C, gamma=gamma).fit(own, labels).predict(other)
        rows, norms = np.concatenate([own, other]), np.square(own).sum(axis=1)
        gram = rows @ (own.T * np.float32(2 * gamma))
        gram -= np.float32(gamma) * norms
        gram -= np.float32(gamma) * np.square(rows).sum(axis=1, keepdims=True)
        return _from_gram(np.exp(gram, out=gram), labels, WRAPPER_C)

    return _kappas(predict, subsets.numpy(), fold)


def peer_settings(fold: Fold, svm: SVM, settings: Tensor) -> Callable[[], list[float]]:
    """A mix of kernels has to be precomputed. The candidates share their distances, and the scales
    of the kernels are given."""
    x, labels, held, _ = (part.numpy() for part in fold)
    with torch.no_grad():
        kernels, rows = svm.kernels(fold.x, settings[:, 1]), np.concatenate([x, held])
    used = (kernels.weights[0] > 0).numpy()
    masks, gammas, weights = (
        part.numpy() for part in (kernels.masks[0], kernels.gammas, kernels.weights)
    )

    def score() -> list[float]:
        distances = [euclidean_distances(rows[:, m], x[:, m], squared=True) for m in masks[used]]

        def predict(index: int) -> np.ndarray:
            gram, term = np.zeros_like(distances[0]), np.empty_like(distances[0])
            for own, gamma, weight in zip(
                distances, gammas[index, used], weights[index, used], strict=True
            ):
                np.multiply(own, -gamma, out=term)
                gram += np.exp(np.add(term, np.log(weight), out=term), out=term)
            return _from_gram(gram, labels, float(settings[index, 0]))

        return _kappas(predict, range(len(settings)), fold)

    return score


def check_kappas(ours: list[float], theirs: list[float]) -> None:
    np.testing.assert_allclose(ours, theirs, atol=_KAPPA_TOLERANCE)


def _from_gram(gram: np.ndarray, labels: np.ndarray, c: float) -> np.ndarray:
    model = SVC(C=c, kernel="precomputed").fit(gram[: len(labels)], labels)
    return model.predict(gram[len(labels) :])


def _kappas(predict: Callable[[Any], np.ndarray], candidates: Any, fold: Fold) -> list[float]:
    """On two workers."""

    def kappa(candidate: Any) -> float:
        with config_context(assume_finite=True):
            return cohen_kappa_score(fold.held_labels.numpy(), predict(candidate))

    with threadpool_limits(1, "blas"):
        return map_threads(kappa, candidates)
