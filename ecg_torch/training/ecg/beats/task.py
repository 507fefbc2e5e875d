"""Train and evaluate beat classifiers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from torch import nn

from ecg_torch.data.ecg.records import require_beats
from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.dsp.filters import CutoffFilter
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint, load_fitted_state
from ecg_torch.io.checkpoints.training_records import TrainingRecord
from ecg_torch.learn.mlp import MLPEnsemble
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.metrics.paired import paired_gain
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.report.ecg.beat_run import beat_run_page, beat_run_summary
from ecg_torch.training.ecg.beats.classifier_fitting import check_classifier
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule
from ecg_torch.training.ecg.beats.fitting import Fitter
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.ecg.beats.scoring import score_pipeline
from ecg_torch.training.runs.overlap import find_overlap, inherited_records, record_training
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import BeatSettings, Component, PipelineSettings


def train(run: Run[BeatSettings]) -> Outcome:
    protocol = Protocol(run.settings.protocol, run.settings.data.records is not None)
    blueprint = _blueprint(run.settings, protocol)
    pipeline = run.build(blueprint)
    check_classifier(pipeline.classifier.model)
    data = _data_module(run, pipeline, require_beats(run.open_records("ecg")), protocol)
    if run.settings.fit.variations and protocol.split != "by_patient":
        raise EcgTorchError("fit.variations needs protocol.split=by_patient. Set it to 0.")
    fitter = Fitter(run, pipeline, data, run.settings.fit, run.settings.search)
    fitter.fit_all()
    if type(model := pipeline.classifier.model) is MLPEnsemble:  # which may have grown
        blueprint["classifier"]["model"] = {**run.settings.model, "size": len(model.nets)}
    seen = record_training(run, *_training_databases(data)) + inherited_records(pipeline.classifier)
    _disclose_overlap(run, data, seen)
    scores, gallery = score_pipeline(run, pipeline, data)
    log = {**fitter.log, **_learned_values(pipeline, list(fitter.log["features"]))}
    metrics = {"data": data.describe(), "test": scores, "validation": log.pop("validation")}
    if fitter.frozen is not None:
        metrics["frozen"] = {
            "test": score_pipeline(run, fitter.frozen, data)[0],
            "validation": log.pop("frozen_validation"),
            "fit": _learned_values(fitter.frozen, list(log["features"])),
        }
    if fitter.uniform is not None:
        even = score_pipeline(run, fitter.uniform, data)[0]
        gain = paired_gain(scores["per_record"], even["per_record"])
        validation = log.pop("uniform_validation")
        metrics["uniform"] = {"test": even, "validation": validation, "gain": gain}
    metrics["fit"] = log
    page = beat_run_page(run.settings.experiment_name, metrics, gallery)
    summary = beat_run_summary(metrics)
    return Outcome(metrics, page, summary, pipeline, blueprint, training_records=seen)


def evaluate(run: Run[BeatSettings], checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("This experiment must be trained first. Then pass ckpt=RUN/model.ckpt.")
    records, pipeline = require_beats(run.open_records("ecg")), checkpoint.model
    protocol = _protocol_to_score(run, records, checkpoint)
    # The split is drawn with the stored detector, or test beats could be ones that trained.
    data = _data_module(run, pipeline, records, protocol)
    if any(key.partition(".")[0] == "detector" for key in run.overridden):
        stored, pipeline.detector = pipeline.detector, run.build_group("detector", Detector)
        if "detector" not in run.overridden and type(stored) is type(pipeline.detector):
            load_fitted_state(pipeline.detector, stored.state_dict())  # only an argument changed
        if protocol.detects or not protocol.end_to_end:
            data.move_beats(pipeline.detector)
    seen = _disclose_overlap(run, data, checkpoint.training_records)
    if not seen and protocol.is_whole and records.name == checkpoint.data["name"]:
        _judge_unknown_patients(data, checkpoint.training_records)
    scores, gallery = score_pipeline(run, pipeline, data)
    block = data.describe() | {"seen_records": seen, "model": checkpoint.trained_on}
    metrics = {"data": block, "test": scores}
    page = beat_run_page(run.settings.experiment_name, metrics, gallery)
    return Outcome(metrics, page, beat_run_summary(metrics))


def _protocol_to_score(run: Run[BeatSettings], records: RecordSet, stored: Checkpoint) -> Protocol:
    """The training run's test, if these are its records; otherwise all of their beats."""
    then, now = stored.config["data"], run.settings.data
    train, test = (stored.data[f"{side}_records"] for side in ("train", "test"))
    protocol = Protocol(run.settings.protocol, now.records is not None)
    listed = then.get("records") and list(map(str, then["records"]))
    if (then["name"], listed, then.get("lead")) != (now.name, now.records, now.lead):
        return replace(protocol, is_whole=True)
    if set(protocol.needed_records(records, run.seed)) != set(stored.data["records"]):
        return replace(protocol, is_whole=True)
    return replace(protocol, sides=([name for name in train if "/" not in name], test))


def _training_databases(data: BeatDataModule) -> list[RecordSet]:
    names = data.training.names
    return [
        replace(each, records=tuple(name for name in each.records if prefix + name in names))
        for prefix, each in [("", data.records), *((f"{k}/", v) for k, v in data.extras.items())]
    ]


def _disclose_overlap(
    run: Run, data: BeatDataModule, trained: Sequence[TrainingRecord]
) -> list[str]:
    """Return the test records that training saw, or whose patients it did, and say so."""
    if not data.protocol.is_whole:
        # The split has judged its own records by name, so only copies among them are left to find.
        is_apart = data.protocol_name == "inter-patient"
        trained = [
            each if each.through else each._replace(database="", record="", patient="")
            for each in trained
            if each.through or is_apart
        ]
    overlap = find_overlap(run, trained, replace(data.records, records=tuple(data.test.names)))
    if overlap.seen:
        warning = f"These scores do not hold for new patients: {overlap}."
        if data.protocol.is_whole:
            data.note = f"Every beat of the model's classes was scored. {warning}"
        elif data.protocol_name == "inter-patient":
            data.note = warning
        else:
            data.note = f"{data.note} {warning}"
        data.protocol_name = "intra-patient"
    return overlap.seen


def _judge_unknown_patients(data: BeatDataModule, trained: Sequence[TrainingRecord]) -> None:
    """New records of the training database are of new patients only if all patients are known."""
    own = data.records
    fitted = {
        f"{own.name}/{each.record}": each.patient or own.patients.get(each.record)
        for each in trained
        if each.database == own.name and each.record
    }
    patients = {**own.patients, **{name: who for name, who in fitted.items() if who}}
    data.protocol_name, data.note = data.protocol.describe(patients, [*fitted], data.test.names)


def _data_module(
    run: Run, pipeline: BeatPipeline, records: RecordSet, protocol: Protocol
) -> BeatDataModule:
    if pipeline.detector is None and (protocol.detects or protocol.end_to_end):
        raise EcgTorchError("This protocol needs a detector. Pass detector=default.")
    data = BeatDataModule(run, records, protocol, pipeline.detector if protocol.detects else None)
    data.setup("fit")
    return data


def _blueprint(settings: BeatSettings, protocol: Protocol) -> dict[str, Any]:
    parts = (protocol.classes, settings.features, settings.model, settings.pipeline)
    return pipeline_blueprint(*parts) | {"denoise": settings.denoise, "detector": settings.detector}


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


def _learned_values(pipeline: nn.Module, groups: list[str]) -> dict[str, Any]:
    """Cut-offs and each SVM's settings, for the report."""
    modules, svms = list(pipeline.modules()), []
    for svm in (module for module in modules if isinstance(module, SVM)):
        c, gamma = svm.settings.tolist()
        facts = {"c": c, "gamma": gamma, "support_vectors": len(svm.support)}
        facts["features"] = svm.masks[0].nonzero()[:, 0].tolist()
        if isinstance(svm, MultiKernelSVM):
            names = [f"{view} ({kind})" for view in ("all", *groups) for kind in svm.group_kinds]
            facts["kernel_weights"] = dict(zip(names, svm.mix.tolist(), strict=False))
            facts["kernel_widths"] = dict(zip(names, svm.log_widths.exp().tolist(), strict=False))
        svms.append(facts)
    cutoffs = [module.cutoff for module in modules if isinstance(module, CutoffFilter)]
    return {"svms": svms, "cutoffs_hz": cutoffs}
