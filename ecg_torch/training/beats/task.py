"""Train and evaluate beat classifiers."""

from dataclasses import replace
from typing import Any

from torch import nn

from ecg_torch.data.ecg.records import RecordSet, open_database
from ecg_torch.dsp.filters import CutoffFilter
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.pipelines.ecg.beats import BeatPipeline
from ecg_torch.report.ecg.beat_run import beat_run_page, beat_run_summary
from ecg_torch.training.beats.datamodule import BeatDataModule
from ecg_torch.training.beats.fitting import Fitter
from ecg_torch.training.beats.protocol import Protocol
from ecg_torch.training.beats.scoring import score_pipeline
from ecg_torch.training.beats.settings import FitSettings, SearchSettings, read_block
from ecg_torch.training.run import Outcome, Run


def train(run: Run) -> Outcome:
    config, protocol = run.config, _protocol(run)
    fit = read_block(FitSettings, "fit", config["fit"])
    search = read_block(SearchSettings, "search", config["search"] or {"method": "none"})
    blueprint = _blueprint(config, protocol)
    pipeline = run.build(blueprint)
    data = _data_module(run, pipeline, _open_records(run), protocol)
    fitter = Fitter(run, pipeline, data, fit, search)
    fitter.fit_all()
    scores, gallery = score_pipeline(run, pipeline, data)
    log = {**fitter.log, **_learned_values(pipeline, list(fitter.log["features"]))}
    metrics = {"data": data.describe(), "test": scores, "validation": log.pop("validation")}
    if fitter.frozen is not None:
        metrics["frozen"] = {
            "test": score_pipeline(run, fitter.frozen, data)[0],
            "validation": log.pop("frozen_validation"),
            "fit": _learned_values(fitter.frozen, list(log["features"])),
        }
    metrics["fit"] = log
    page = beat_run_page(config["experiment_name"], metrics, gallery)
    return Outcome(metrics, page, beat_run_summary(metrics), pipeline, blueprint)


def evaluate(run: Run, checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("This experiment must be trained first. Then pass ckpt=RUN/model.ckpt.")
    protocol, records = _protocol(run), _open_records(run)
    if not _repeats_training(run, records, checkpoint):
        protocol = protocol.for_whole_records()
    data = _data_module(run, checkpoint.model, records, protocol)
    if protocol.split == "whole":
        known = checkpoint.data["train_fingerprints"]
        seen = [name for name, fingerprint in data.fingerprints.items() if fingerprint in known]
        data.protocol = replace(protocol, seen=seen)
    scores, gallery = score_pipeline(run, checkpoint.model, data)
    metrics = {"data": {**data.describe(), "model": checkpoint.trained_on}, "test": scores}
    page = beat_run_page(run.config["experiment_name"], metrics, gallery)
    return Outcome(metrics, page, beat_run_summary(metrics))


def _repeats_training(run: Run, records: RecordSet, checkpoint: Checkpoint) -> bool:
    """Whether drawing the split again gives the test beats of the training run."""
    stored, now = checkpoint.config["data"], run.config["data"]
    if any(stored.get(key) != now.get(key) for key in ("name", "records", "lead")):
        return False
    needed = _protocol(run).needed_records(records, run.seed)
    return set(needed) == set(checkpoint.data["records"])


def _protocol(run: Run) -> Protocol:
    if run.config["data"] is None:
        raise EcgTorchError("There is no data. Pass data=mitdb or another database.")
    explicit = run.config["data"].get("records") is not None
    values = {**run.config["protocol"], "explicit_records": explicit}
    return read_block(Protocol, "protocol", values)


def _open_records(run: Run) -> RecordSet:
    data = run.config["data"]
    options = {key: data.get(key) for key in ("root", "records", "lead")}
    return run.ranks.from_main(lambda: open_database(data["name"], **options, seed=run.seed))


def _data_module(
    run: Run, pipeline: BeatPipeline, records: RecordSet, protocol: Protocol
) -> BeatDataModule:
    detects = protocol.positions == "detected"
    if pipeline.detector is None and (detects or protocol.end_to_end):
        raise EcgTorchError("This protocol needs a detector. Pass detector=default.")
    data = BeatDataModule(
        records,
        protocol,
        seed=run.seed,
        share=run.map,
        detector=(lambda x, fs: pipeline.detect(x.to(run.device), fs)) if detects else None,
    )
    data.setup("fit")
    return data


def _blueprint(config: dict[str, Any], protocol: Protocol) -> dict[str, Any]:
    features, pipeline = config["features"] or {}, config["pipeline"]
    if "_target_" in features:  # a file that holds one extractor without a name
        features = {features["_target_"].rpartition(".")[2]: features}
    return {
        "_target_": "ecg_torch.pipelines.BeatPipeline",
        "classifier": {
            "_target_": "ecg_torch.pipelines.BeatClassifier",
            "classes": list(protocol.classes),
            "features": features,
            "model": config["model"],
            "fs": pipeline["fs"],
            "window": pipeline["window"],
            "projection": pipeline["pca"]
            and {"_target_": "ecg_torch.learn.PCA", "components": pipeline["pca"]},
        },
        "denoise": config["denoise"],
        "detector": config["detector"],
        "recentre": pipeline["recentre"],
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
