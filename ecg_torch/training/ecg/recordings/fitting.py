"""Fit a pipeline to some of a cohort: its extractors, scaling, models and calibration."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecg_torch.features.recordings.batch import Recordings, join_recordings
from ecg_torch.learn.mlp import MLP
from ecg_torch.pipelines.ecg.recordings.pipeline import RecordingPipeline
from ecg_torch.training.ecg.beats.net_training import NetTraining
from ecg_torch.training.ecg.recordings.class_fitting import Design, fit_class
from ecg_torch.training.runs.run import Run

_FIRMNESS = 0.3  # of the calibration; just enough to keep it finite where no score is wrong


class Examples(NamedTuple):
    """Each recording's `rows`, its `(classes,)` mask of `truth` and its fold. `fixed` has the
    values of the extractors that learn nothing, by their place."""

    rows: Sequence[Recordings]
    truth: Tensor
    folds: Tensor
    fixed: dict[int, Tensor]


class Features(NamedTuple):
    """`(recordings, features)` scaled values, and the `(kernels, features)` mask of their groups.
    `kernels` names the extractor of each group, and its lead if it has one."""

    x: Tensor
    groups: Tensor
    kernels: list[tuple[str, str | None]]


def learns(extractor: nn.Module, epochs: int) -> bool:
    return hasattr(extractor, "fit") or bool(epochs and _is_trainable(extractor))


def fit_features(
    run: Run, pipeline: RecordingPipeline, examples: Examples, fitted: Tensor, name: str
) -> Features:
    """Fit the extractors and the scaling to the `fitted` recordings, and describe them all."""
    learning = [at for at in range(len(pipeline.extractors)) if at not in examples.fixed]
    if learning:
        _fit_extractors(run, pipeline, examples, fitted, learning, f"extractors_{name}")
    with torch.no_grad():
        fresh = dict(zip(learning, pipeline.extract(examples.rows, learning), strict=True))
    values = [own for _, own in sorted((examples.fixed | fresh).items())]
    raw, kernels, widths = torch.cat([own.flatten(1) for own in values], dim=1), [], []
    pipeline.fit_scaling(raw[fitted])
    for extractor, own in zip(pipeline.feature_names, values, strict=True):
        leads: Sequence[str | None] = pipeline.leads if own.ndim == 3 else [None]
        kernels += [(extractor, lead) for lead in leads]
        widths += [own.shape[-1]] * len(leads)
    groups = torch.block_diag(*(torch.ones(1, width, device="cpu") for width in widths)).bool()
    return Features(pipeline.scaled(raw), groups.to(raw.device), kernels)


def fit_models(
    run: Run,
    pipeline: RecordingPipeline,
    design: Design,
    features: Features,
    examples: Examples,
    fitted: Tensor,
    name: str,
) -> None:
    """The folds of the `fitted` recordings tune and calibrate them."""
    x, folds, truth = features.x[fitted], examples.folds[fitted], examples.truth[fitted]
    told = truth[:, -len(pipeline.told) :]
    each = [
        fit_class(run, design, x, has, folds, features.groups, f"{name}_class_{number + 1}")
        for number, has in enumerate(told.T)
    ]
    pipeline.models = nn.ModuleList(own.model for own in each)
    pipeline.emphasis = torch.stack([own.emphasis for own in each])
    pipeline.calibration.fit(torch.stack([own.held for own in each], dim=1), told, _FIRMNESS)
    pipeline.cases.copy_(truth.sum(dim=0))
    if run.settings.fit.balanced:
        pipeline.thresholds.copy_(pipeline.cases / len(truth))


def spare_copy(pipeline: RecordingPipeline, examples: Examples) -> RecordingPipeline:
    """It shares the parts that learn nothing, some of which are large."""
    shared = [pipeline.reader, *(pipeline.extractors[at] for at in examples.fixed)]
    return copy.deepcopy(pipeline, {id(part): part for part in shared})


def _fit_extractors(
    run: Run,
    pipeline: RecordingPipeline,
    examples: Examples,
    fitted: Tensor,
    places: Sequence[int],
    name: str,
) -> None:
    """Call `fit(recordings, labels)` where there is one. Train parameters under a linear head."""
    parts = [examples.rows[at] for at in fitted.nonzero()[:, 0].tolist()]
    counts = torch.tensor([len(part) for part in parts], device=fitted.device)
    rows, truth = join_recordings(parts), examples.truth[fitted].repeat_interleave(counts, dim=0)
    for at in places:
        if fit := getattr(pipeline.extractors[at], "fit", None):
            fit(rows, truth.int().argmax(dim=1) if pipeline.exclusive else truth)
    trainable = [at for at in places if _is_trainable(pipeline.extractors[at])]
    if not trainable or not (epochs := run.settings.fit.extractor_epochs):
        return
    told = truth[:, -len(pipeline.told) :]

    def features(indices: Tensor) -> Tensor:
        each = (pipeline.run_extractor(at, rows[indices]).flatten(1) for at in trainable)
        return torch.cat(list(each), dim=1).nan_to_num()

    def logits(pairs: Tensor, _dtype: torch.dtype) -> Tensor:
        """Each pair of a row and a class is one question of yes or no."""
        both = head(features(pairs // told.shape[1])).unflatten(1, (-1, 2))
        return both.take_along_dim((pairs % told.shape[1])[:, None, None], dim=1)[:, 0]

    width = features(torch.arange(2)).shape[1]
    head = MLP(()).to(run.device).initialise(width, 2 * told.shape[1], run.seed)
    learners = [head, *(pipeline.extractors[at] for at in trainable)]
    NetTraining(learners, logits, told.flatten().long(), 2, run.settings.fit, name).run_on(
        run, epochs
    )


def _is_trainable(extractor: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in extractor.parameters())
