"""Build the beat pipeline that a config describes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ecg_torch.errors import EcgTorchError
from ecg_torch.features.builtin import BuiltinFeatures
from ecg_torch.io.checkpoints.checkpoint import load_checkpoint
from ecg_torch.io.checkpoints.training_records import TrainingRecord
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.shipped import forget_origin
from ecg_torch.training.ecg.beats.classifier_fitting import check_classifier
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.runs.overlap import inherited_records, records_through
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import Component, PipelineSettings


class Built(NamedTuple):
    """`inherited` is what the pipeline has seen through the fitted networks that it holds."""

    pipeline: BeatPipeline
    blueprint: dict[str, Any]
    inherited: list[TrainingRecord]


def build_pipeline(run: Run, protocol: Protocol) -> Built:
    settings = run.settings
    parts = (protocol.classes, settings.features, settings.model, settings.pipeline)
    stages = {"denoise": settings.denoise, "detector": settings.detector}
    blueprint = pipeline_blueprint(*parts) | stages
    blueprint["classifier"]["aami"] = dict(protocol.aami)
    pipeline = run.build(blueprint)
    check_classifier(pipeline.classifier.model)
    borrowed = _borrow_networks(run, pipeline) if settings.networks_ckpt else []
    return Built(pipeline, blueprint, inherited_records(pipeline.classifier) + borrowed)


def _borrow_networks(run: Run, pipeline: BeatPipeline) -> list[TrainingRecord]:
    """Give `features=builtin` the networks of `networks_ckpt`, in place of the shipped ones."""
    path, trust = run.settings.networks_ckpt, run.settings.trust
    stored = load_checkpoint(path, trust=trust, expect=RhythmPipeline)
    readers = [x for x in pipeline.classifier.extractors if isinstance(x, BuiltinFeatures)]
    if not readers:
        raise EcgTorchError("networks_ckpt is for features=builtin. Add that, or leave it out.")
    members = (stored.model.tuned or stored.model.ensemble).members
    for reader in readers:
        if type(members[0]) is not type(reader.networks[0]):
            raise EcgTorchError(f"{path} has an older design. Run experiment=builtin again.")
        if len(members) < len(reader.networks):
            fix = f"Set features.builtin.members={len(members)}"
            raise EcgTorchError(f"{path} has only {len(members)} networks. {fix}.")
        for own, other in zip(reader.networks, members, strict=False):
            # The last layer is not read here, and a fine-tuned one has other classes.
            own.load_state_dict(other.state_dict() | own.head.state_dict(prefix="head."))
            forget_origin(own)
    return records_through(stored, "networks_ckpt")


def pipeline_blueprint(
    classes: Sequence[str], features: dict[str, Any], model: Component, pipeline: PipelineSettings
) -> dict[str, Any]:
    if "_target_" in features:  # a file that holds one extractor without a name
        features = {features["_target_"].rpartition(".")[2]: features}
    return {
        "_target_": "ecg_torch.pipelines.BeatPipeline",
        "classifier": {
            "_target_": "ecg_torch.pipelines.BeatClassifier",
            "classes": list(classes),
            "features": features,
            "model": model,
            "fs": pipeline.fs,
            "window": pipeline.window,
            "robust_scaling": pipeline.robust_scaling,
            "projection": pipeline.pca
            and {"_target_": "ecg_torch.learn.PCA", "components": pipeline.pca},
        },
        "recentre": pipeline.recentre,
    }
