"""Score the chances of whole recordings, and sum up the weights of their kernels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecg_torch.metrics.calibration import reliability
from ecg_torch.metrics.roc import auc, drawn_patients, interval_of, macro, roc_curve
from ecg_torch.pipelines.ecg.recordings.pipeline import RecordingPipeline


def score_chances(
    pipeline: RecordingPipeline,
    chances: Tensor,
    said: Tensor,
    truth: Tensor,
    patients: Sequence[str],
    rivals: Mapping[str, Tensor] | None = None,
) -> dict[str, Any]:
    """The `test` block, of the classes that have a model. All tensors are `(recordings, classes)`.
    `rivals` are the chances of other models, over which the gain is taken on the same patients."""
    told, names = slice(-len(pipeline.told), None), pipeline.told
    has, called, own = (x[:, told].cpu().numpy() for x in (truth, said, chances))
    times = drawn_patients(patients)
    areas = auc(own, has, times)

    def by_class(values: Any) -> dict[str, Any]:
        return dict(zip(names, values, strict=True))

    def shares(part: np.ndarray, whole: np.ndarray) -> dict[str, float | None]:
        pairs = zip((part & whole).sum(axis=0).tolist(), whole.sum(axis=0).tolist(), strict=True)
        return by_class(count / total if total else None for count, total in pairs)

    test = {
        "auc": float(macro(areas[0])),
        "auc_interval": interval_of(macro(areas)),
        "accuracy": float((said == truth).all(dim=1).double().mean()),
        "support": by_class(has.sum(axis=0).tolist()),
        "auc_of": by_class(areas[0].tolist()),
        "auc_interval_of": by_class(map(interval_of, areas.T)),
        "sensitivity": shares(called, has),
        "specificity": shares(~called, ~has),
        "precision": shares(has, called),
        "brier": float(np.mean((own - has) ** 2)),
        "calibration": reliability(*(torch.from_numpy(x).flatten() for x in (own, has))),
        "roc": by_class(map(roc_curve, own.T, has.T)),
    }
    for name, others in (rivals or {}).items():
        theirs = others[:, told].cpu().numpy()
        their_areas = auc(theirs, has, times)
        gains = macro(areas) - macro(their_areas)
        test.setdefault("beside", {})[name] = {  # type: ignore[index]
            "auc": float(macro(their_areas[0])),
            "auc_interval": interval_of(macro(their_areas)),
            "auc_of": by_class(their_areas[0].tolist()),
            "gain": float(gains[0]),
            "gain_interval": interval_of(gains),
            "roc": by_class(map(roc_curve, theirs.T, has.T)),
        }
    return test


def kernel_weights(pipeline: RecordingPipeline, count: int) -> np.ndarray | None:
    """`(classes, count)` weights of the groups of features; None if the models have no such."""
    if not all(hasattr(model, "mix") for model in pipeline.models):
        return None
    models: Any = pipeline.models
    mixes = [x.mix.detach().view(-1, len(x.group_kinds)).sum(dim=1)[-count:] for x in models]
    weights = torch.stack(mixes).cpu().numpy()
    return weights / weights.sum(axis=1, keepdims=True) if weights.shape[1] == count else None


def describe_weights(
    weights: np.ndarray, kernels: Sequence[tuple[str, str | None]], classes: Sequence[str]
) -> dict[str, Any]:
    """From `(folds, classes, kernels)`. The extractors' weights add up to one, and so do the
    leads', which are shares of the kernels that read one lead."""
    found: dict[str, Any] = {"weights_by_fold": {name: {} for name in classes}}
    for key, owners in zip(("extractor", "lead"), zip(*kernels, strict=True), strict=True):
        names = [*dict.fromkeys(filter(None, owners))]
        sums = weights @ np.array([[own == name for name in names] for own in owners]).reshape(
            len(owners), -1
        )
        sums /= sums.sum(axis=2, keepdims=True).mean(axis=0).clip(min=1e-12)
        found[f"{key}_weights"] = dict(zip(names, sums.mean(axis=(0, 1)).tolist(), strict=True))
        for name, own in zip(classes, sums.transpose(1, 2, 0).tolist(), strict=True):
            found["weights_by_fold"][name][f"{key}s"] = dict(zip(names, own, strict=True))
    return found
