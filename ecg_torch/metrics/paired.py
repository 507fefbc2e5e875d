"""Compare two models on the same beats, with intervals from resampling patients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from ecg_torch.learn.agreement import cohen_kappa
from ecg_torch.metrics.roc import drawn_patients

_DRAWS = 4000
_LEAST_SHARE = 0.01  # of the beats. A rarer class would make the mean F1 a matter of luck.


def paired_scores(first: np.ndarray, second: np.ndarray, classes: Sequence[str]) -> dict[str, Any]:
    """What the first model gains in `accuracy`, `kappa`, `mean_f1`, `balanced_f1`, `f1` by class.

    Both are `(patients, classes, classes)` counts with the truth in rows. A further row and column
    may hold false and missed beats. Each score has its `first` and `second` value, the `gain`, and
    the `low` and `high` end of the gain's 95% interval. `mean_f1` is over the `main_classes`.

    `balanced_f1` is the same when a patient's beats of a class count as the square root of their
    number. They are much alike, so one patient with thousands would else decide the score.
    """
    count, support = len(first), first.sum(axis=(0, 2))[: len(classes)]
    is_main = support >= _LEAST_SHARE * support.sum()
    if is_main.sum() < 2:
        is_main = support > 0
    times = drawn_patients(np.arange(count), _DRAWS)

    def scores(counts: np.ndarray) -> dict[str, np.ndarray]:
        balanced = counts / np.sqrt(counts.sum(axis=2, keepdims=True).clip(min=1))
        plain, evened = (_scores(np.tensordot(times, x, 1), is_main) for x in (counts, balanced))
        return plain | {"balanced_f1": evened["mean_f1"]}

    ours, theirs = scores(first), scores(second)

    def compared(own: np.ndarray, other: np.ndarray) -> dict[str, float]:
        gains = own - other
        low, high = np.nanquantile(gains[1:], [0.025, 0.975])
        values = {"first": own[0], "second": other[0], "gain": gains[0], "low": low, "high": high}
        return {key: float(value) for key, value in values.items()}

    f1 = {
        name: compared(ours["f1"][:, at], theirs["f1"][:, at])
        for at, name in enumerate(classes)
        if support[at]
    }
    totals = {key: compared(ours[key], theirs[key]) for key in ours if key != "f1"}
    main = [name for name, flag in zip(classes, is_main, strict=True) if flag]
    return {**totals, "f1": f1, "main_classes": main, "patients": count}


def paired_records(
    first: Mapping[str, Any], second: Mapping[str, Any], patients: Mapping[str, str]
) -> dict[str, Any]:
    """The same from each record's `ClassScores`. A record without a patient counts as one."""
    classes = list(next(iter(first.values()))["support"])
    _, owners = np.unique([patients.get(name, name) for name in first], return_inverse=True)
    counts = np.zeros((2, owners.max() + 1, len(classes) + 1, len(classes) + 1))
    for owner, name in zip(owners, first, strict=True):
        for table, scores in zip(counts[:, owner], (first[name], second[name]), strict=True):
            order = [list(scores["support"]).index(label) for label in classes]
            table[:-1, :-1] += np.array(scores["confusion"])[np.ix_(order, order)]
            table[:-1, -1] += [scores["missed"][label] for label in classes]
            table[-1, :-1] += [scores["false"][label] for label in classes]
    return paired_scores(counts[0], counts[1], classes)


def counts_by_patient(
    predicted: torch.Tensor, true: torch.Tensor, patients: torch.Tensor, n_classes: int
) -> np.ndarray:
    """What `paired_scores` reads, from a class, a true class and a patient's number a beat."""
    known, owners = patients.unique(return_inverse=True)
    cells = (owners * n_classes + true) * n_classes + predicted
    counts = cells.bincount(minlength=len(known) * n_classes**2)
    return counts.view(-1, n_classes, n_classes).cpu().numpy()


def _scores(counts: np.ndarray, is_main: np.ndarray) -> dict[str, np.ndarray]:
    """Of each of `(draws, classes, classes)`. A class that a draw lacks has no F1 in it."""
    own = slice(len(is_main))
    hits, support = counts.diagonal(axis1=1, axis2=2)[:, own], counts.sum(axis=2)[:, own]
    sizes = support + counts.sum(axis=1)[:, own]
    f1 = np.where(support > 0, 2 * hits / sizes.clip(min=1), np.nan)
    known = (support > 0) & is_main
    return {
        "accuracy": hits.sum(axis=1) / counts.sum(axis=(1, 2)).clip(min=1),
        "kappa": cohen_kappa(torch.from_numpy(counts)).numpy(),
        "mean_f1": np.where(known, f1, 0).sum(axis=1) / known.sum(axis=1).clip(min=1),
        "f1": f1,
    }
