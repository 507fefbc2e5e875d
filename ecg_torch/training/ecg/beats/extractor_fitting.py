"""Fit the extractors that have something to fit, before their features are taken."""

from collections.abc import Sequence
from operator import methodcaller
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from ecg_torch.errors import check_choice
from ecg_torch.features.beats import Beats, join_beats
from ecg_torch.learn.mlp import MLP
from ecg_torch.pipelines.ecg.beats.classifier import BeatClassifier
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.pipelines.ecg.recordings.pipeline import RecordingPipeline
from ecg_torch.training.ecg.beats.datamodule import TrainingBeats
from ecg_torch.training.ecg.beats.net_training import NetTraining
from ecg_torch.training.ecg.beats.table import training_stretches
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings, RecordingFitSettings


def freeze_extractors(classifier: BeatClassifier | RecordingPipeline, names: Sequence[str]) -> None:
    for name in names:
        check_choice("extractor in fit.freeze", name, classifier.feature_names)
        classifier.extractors[classifier.feature_names.index(name)].requires_grad_(False)


def trained_parameters(
    classifier: BeatClassifier | RecordingPipeline, fit: FitSettings | RecordingFitSettings
) -> dict[str, dict[str, Any]]:
    """For each extractor that has parameters: how many `values`, how many of them are `trained`,
    and the `names` of those."""
    found = {}
    for name, module in zip(classifier.feature_names, classifier.extractors, strict=True):
        sizes = {key: 0 if is_lazy(x) else x.numel() for key, x in module.named_parameters()}
        learns = fit.fine_tuning_steps or (fit.extractor_epochs and _is_trainable(module))
        names = [key for key, value in module.named_parameters() if learns and value.requires_grad]
        if sizes:
            trained = sum(sizes[key] for key in names)
            found[name] = {"values": sum(sizes.values()), "trained": trained, "names": names}
    return found


def fit_extractors(
    run: Run,
    pipeline: BeatPipeline,
    data: TrainingBeats,
    fit: FitSettings,
    name: str,
    left_out: int = 0,
) -> bool:
    """Call `fit(beats, labels)` where there is one, and train parameters under a linear head.

    One fold is `left_out`, so that it can still validate. Returns whether anything was fitted.
    """
    classifier = pipeline.classifier
    fitters = [own for module in classifier.extractors if (own := getattr(module, "fit", None))]
    trainable = [i for i, module in enumerate(classifier.extractors) if _is_trainable(module)]
    trainable = trainable if fit.extractor_epochs else []
    if not fitters and not trainable:
        return False
    beats, labels = _gather_beats(run, pipeline, data, fit.variations, left_out)
    for fitter in fitters:
        fitter(beats, labels)
    if trainable:

        def features(rows: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
            batch = beats[rows].to(dtype)
            return torch.cat([classifier.run_extractor(i, batch) for i in trainable], dim=1)

        width, n_classes = features(torch.arange(2)).shape[1], len(classifier.classes)
        head = MLP(()).to(run.device).initialise(width, n_classes, run.seed)
        learners = [head, *(classifier.extractors[index] for index in trainable)]
        training = NetTraining(
            learners, lambda *batch: head(features(*batch)), labels, n_classes, fit, name
        )
        training.run_on(run, fit.extractor_epochs)
    return True


def _is_trainable(extractor: nn.Module) -> bool:
    # Shuffled batches would be wrong for an extractor that reads a whole record.
    learns = any(parameter.requires_grad for parameter in extractor.parameters())
    return learns and not getattr(extractor, "whole_record", False)


@torch.no_grad()
def _gather_beats(
    run: Run, pipeline: BeatPipeline, data: TrainingBeats, variations: int, left_out: int
) -> tuple[Beats, Tensor]:
    beats, labels = [], []
    place = methodcaller("to", run.device)
    with run.progress("Cutting beats", len(data.training)) as bar:
        for record in data.training:
            for stretch in training_stretches(pipeline, record, place, variations, run.seed):
                beats.append(stretch.beats[stretch.keep[stretch.folds != left_out]])
                labels.append(stretch.labels[stretch.folds != left_out])
            bar.update()
    return join_beats(beats), torch.cat(labels).to(run.device)
