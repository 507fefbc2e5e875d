"""How well chances rank the recordings that have a class above those that do not."""

from typing import Any

import numpy as np

_DRAWS = 1000
_POINTS = 200  # of a stored curve, at the most


def auc(scores: np.ndarray, truth: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """The area under the ROC curve of each column of `(rows, classes)`, or NaN without both sides.

    With `(draws, rows)` `times` that each row counts, the result is `(draws, classes)`.

    >>> auc(np.array([[0.1], [0.4], [0.4], [0.8]]), np.array([[0], [0], [1], [1]], bool))
    array([0.875])
    """
    weights = np.ones((1, len(scores))) if times is None else times
    areas = np.full((len(weights), scores.shape[1]), np.nan)
    for column, (own, has) in enumerate(zip(scores.T, truth.T, strict=True)):
        if has.all() or not has.any():
            continue
        order = np.argsort(own[~has])
        below = np.pad(weights[:, ~has][:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        ends = (own[~has][order].searchsorted(own[has], side) for side in ("left", "right"))
        beaten = sum(below[:, end] for end in ends) / 2  # a tie counts half
        pairs = weights[:, has].sum(axis=1) * below[:, -1]
        np.divide((weights[:, has] * beaten).sum(axis=1), pairs, areas[:, column], where=pairs > 0)
    return areas[0] if times is None else areas


def macro(areas: np.ndarray) -> np.ndarray:
    """The mean over the classes that have an area."""
    known = np.isfinite(areas)
    return np.where(known.any(axis=-1), np.nansum(areas, axis=-1) / known.sum(-1).clip(1), np.nan)


def drawn_patients(patients: Any, draws: int = _DRAWS) -> np.ndarray:
    """`(1 + draws, rows)` times for `auc`: the rows as they are, then with patients resampled."""
    known, owners = np.unique(patients, return_inverse=True)
    chances = np.full(len(known), 1 / len(known))
    drawn = np.random.default_rng(0).multinomial(len(known), chances, draws)
    return np.vstack([np.ones(len(known)), drawn])[:, owners]


def interval_of(values: np.ndarray) -> list[float]:
    """The 95% interval of a score that was taken with `drawn_patients`."""
    drawn = values[1:][np.isfinite(values[1:])]
    return np.quantile(drawn, [0.025, 0.975]).tolist() if len(drawn) else [np.nan, np.nan]


def roc_curve(scores: np.ndarray, truth: np.ndarray) -> dict[str, list[float]]:
    """The shares of `false` and of `true` rows that are called, as the threshold falls."""
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    ends = ends[np.unique(np.linspace(0, len(ends) - 1, _POINTS).round().astype(int))]
    sides = {"false": ~truth[order], "true": truth[order]}
    return {
        name: [0.0, *(side.cumsum()[ends] / max(1, side.sum())).round(4).tolist()]
        for name, side in sides.items()
    }
