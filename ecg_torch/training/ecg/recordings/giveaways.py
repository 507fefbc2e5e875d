"""Find labels that can be told from how a recording was made, with no look at its heart."""

from collections.abc import Sequence

import numpy as np

from ecg_torch.metrics.roc import auc, drawn_patients, interval_of
from ecg_torch.training.ecg.recordings.cohort import Outline

_MOST_VALUES = 5  # more lengths or rates than this are put into as many bins
_HARMLESS_AUC = 0.55  # which the low end of the interval must exceed


def find_giveaways(
    outlines: Sequence[Outline],
    truth: np.ndarray,
    classes: Sequence[str],
    folds: np.ndarray,
    patients: Sequence[str],
) -> list[str]:
    """A warning for each such fact. `truth` is a `(recordings, classes)` mask."""
    facts = {
        "sampling rate": _binned([round(each.fs) for each in outlines]),
        "length": _binned([round(each.duration) for each in outlines]),
        "file format": np.unique([each.format for each in outlines], return_inverse=True)[1],
    }
    times, found = drawn_patients(patients), []
    for fact, values in facts.items():
        areas = auc(_shares_elsewhere(values, truth, folds), truth, times)
        lows = np.nan_to_num([interval_of(column)[0] for column in areas.T])
        if lows[worst := int(lows.argmax())] > _HARMLESS_AUC:
            found.append(
                f"In training, the class {classes[worst]!r} could be told from the {fact} alone, "
                f"with an AUC of {areas[0, worst]:.2f}. The model may have learned the recorder, "
                f"and not the heart. Train it on classes that are alike in their {fact}."
            )
    return found


def _binned(values: Sequence[float]) -> np.ndarray:
    edges = np.unique(values)
    if len(edges) > _MOST_VALUES:
        edges = np.quantile(values, np.arange(_MOST_VALUES) / _MOST_VALUES)
    return edges.searchsorted(values, "right")


def _shares_elsewhere(values: np.ndarray, truth: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """How much commoner each class is with a recording's value than overall, in the other folds."""
    shares = np.zeros(truth.shape)
    for fold, value in {*zip(folds, values, strict=True)}:
        if (alike := (folds != fold) & (values == value)).any():
            excess = truth[alike].mean(axis=0) - truth[folds != fold].mean(axis=0)
            shares[(folds == fold) & (values == value)] = excess
    return shares
