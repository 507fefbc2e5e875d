"""Train and evaluate beat classifiers."""

from typing import Any

from torch import nn

from ecg_torch.data.record_set import FOLDER
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.dsp.filters import CutoffFilter
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint, load_fitted_state
from ecg_torch.learn.mlp import MLPEnsemble
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.metrics.paired import paired_records
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.report.ecg.beat_run import beat_run_page, beat_run_summary
from ecg_torch.training.ecg.beats.building import build_pipeline
from ecg_torch.training.ecg.beats.classifier_fitting import svms_of
from ecg_torch.training.ecg.beats.datamodule import data_module
from ecg_torch.training.ecg.beats.fitting import Fitter
from ecg_torch.training.ecg.beats.own_data import open_beats, training_protocol
from ecg_torch.training.ecg.beats.scoring import score_pipeline
from ecg_torch.training.ecg.beats.table import warn_without_rhythm_variation
from ecg_torch.training.ecg.beats.unseen import (
    describe_evaluation,
    disclose_overlap,
    protocol_to_score,
    training_databases,
)
from ecg_torch.training.runs.overlap import record_training
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import BeatSettings

_MOST_OWN_SVM_BEATS = 8000  # an SVM's time grows as their square


def train(run: Run[BeatSettings]) -> Outcome:
    records = open_beats(run)
    protocol = training_protocol(run, records)
    pipeline, blueprint, inherited = build_pipeline(run, protocol)
    data = data_module(run, records, protocol, pipeline.detector)
    if run.settings.fit.variations and protocol.split != "by_patient":
        raise EcgTorchError("fit.variations needs protocol.split=by_patient. Set it to 0.")
    if records.name == FOLDER:
        _suit_own_data(run, pipeline)
    warn_without_rhythm_variation(pipeline, run.settings.fit)
    fitter = Fitter(run, pipeline, data, run.settings.fit, run.settings.search)
    fitter.fit_all()
    if type(model := pipeline.classifier.model) is MLPEnsemble:  # which may have grown
        blueprint["classifier"]["model"] = {**run.settings.model, "size": len(model.nets)}
    seen = record_training(run, *training_databases(data)) + inherited
    disclose_overlap(run, data, seen)
    scores, gallery = score_pipeline(run, pipeline, data)
    log = {**fitter.log, **_learned_values(pipeline, list(fitter.log["features"]))}
    block = data.describe() | {"aami": pipeline.aami}
    metrics = {"data": block, "test": scores, "validation": log.pop("validation")}
    if fitter.frozen is not None:
        metrics["frozen"] = {
            "test": score_pipeline(run, fitter.frozen, data)[0],
            "validation": log.pop("frozen_validation"),
            "fit": _learned_values(fitter.frozen, list(log["features"])),
        }
    if fitter.uniform is not None:
        even = score_pipeline(run, fitter.uniform, data)[0]
        paired = paired_records(scores["per_record"], even["per_record"], data.patients)["accuracy"]
        gain = {"accuracy": paired["gain"], "low": paired["low"], "high": paired["high"]}
        validation = log.pop("uniform_validation")
        metrics["uniform"] = {"test": even, "validation": validation, "gain": gain}
    metrics["fit"] = log
    page = beat_run_page(run.settings.experiment_name, metrics, gallery)
    summary = beat_run_summary(metrics)
    return Outcome(metrics, page, summary, pipeline, blueprint, training_records=seen)


def evaluate(run: Run[BeatSettings], checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("This experiment must be trained first. Then pass ckpt=RUN/model.ckpt.")
    records, pipeline = open_beats(run), checkpoint.model
    protocol = protocol_to_score(run, records, checkpoint)
    # The split is drawn with the stored detector, or test beats could be ones that trained.
    data = data_module(run, records, protocol, pipeline.detector)
    if any(key.partition(".")[0] == "detector" for key in run.overridden):
        stored, pipeline.detector = pipeline.detector, run.build_group("detector", Detector)
        if "detector" not in run.overridden and type(stored) is type(pipeline.detector):
            load_fitted_state(pipeline.detector, stored.state_dict())  # only an argument changed
        if protocol.detects or not protocol.end_to_end:
            data.move_beats(pipeline.detector)
    block = describe_evaluation(run, data, checkpoint)
    scores, gallery = score_pipeline(run, pipeline, data)
    metrics = {"data": block, "test": scores}
    page = beat_run_page(run.settings.experiment_name, metrics, gallery)
    return Outcome(metrics, page, beat_run_summary(metrics))


def _suit_own_data(run: Run[BeatSettings], pipeline: BeatPipeline) -> None:
    """The papers' protocols draw a few beats of each class, and a user's folder may hold any."""
    fit, wanted = run.settings.fit, {"calibration_folds": run.settings.protocol.folds}
    wanted["tune_decisions"] = True
    if svms_of(pipeline.classifier.model) and fit.max_beats is None:
        wanted["max_beats"] = _MOST_OWN_SVM_BEATS
    settled = {key: value for key, value in wanted.items() if f"fit.{key}" not in run.overridden}
    vars(fit).update(settled)
    run.settle("fit", settled)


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
