"""Score a QRS detector on an annotated database, and fit the one that learns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from torch import Tensor

from ecg_torch.data.ecg.records import RecordSet, open_database
from ecg_torch.data.ecg.standards import DS1, DS2
from ecg_torch.detect.qrs.conditioning import inside_runs
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.metrics.matching import BeatMatch, detection_scores
from ecg_torch.report.ecg.detection import detection_page, detection_summary
from ecg_torch.training.qrs.development import development_records
from ecg_torch.training.run import Outcome, Run

_COUNTS = ("tp", "fp", "fn")


def train(run: Run) -> Outcome:
    """Fit on DS1 and score on DS2; in another database, on alternate records."""
    detector = run.build_group("detector", Detector)
    if not hasattr(detector, "fit"):
        name = run.config["experiment_name"]
        raise EcgTorchError(f"{name} has nothing to train. Run: evaluate.py experiment={name}")
    database = open_configured(run)
    fitted, scored = _split(database)

    def records() -> Iterator[tuple[Tensor, float, Tensor]]:
        for record in map(database.load, fitted):
            yield record.signal[0].to(run.device), record.fs, record.samples

    detector.fit(records(), seed=run.seed)
    outcome = _score(run, detector, replace(database, records=scored), "inter-patient")
    outcome.metrics["data"]["train_records"] = list(fitted)
    return replace(outcome, model=detector, blueprint=run.config["detector"])


def evaluate(run: Run, checkpoint: Checkpoint | None) -> Outcome:
    database = open_configured(run)
    if checkpoint is None:
        return _score(run, run.build_group("detector", Detector), database, "whole records")
    if run.config["detector"] != checkpoint.config["detector"]:
        raise EcgTorchError("The checkpoint is the detector. Leave out detector=, or ckpt=.")
    protocol = "whole records"
    if database.name == checkpoint.data["name"]:
        fitted = set(checkpoint.data["train_records"])
        named = run.config["data"]["records"] != checkpoint.config["data"]["records"]
        if not named:
            database = replace(database, records=_split(database)[1])
        protocol = "includes training records" if fitted & {*database.records} else "inter-patient"
    outcome = _score(run, checkpoint.model, database, protocol)
    outcome.page.text(checkpoint.trained_on)
    return outcome


def open_configured(run: Run) -> RecordSet:
    data = run.config["data"]
    return open_database(
        data["name"],
        root=data["root"],
        records=data.get("records"),
        lead=data.get("lead"),
        seed=run.seed,
    )


def _split(database: RecordSet) -> tuple[tuple[str, ...], tuple[str, ...]]:
    names = database.records
    fitted, scored = names[::2], names[1::2]
    if database.name == "mitdb":
        fitted, scored = (tuple(name for name in names if name in half) for half in (DS1, DS2))
    if not fitted or not scored:
        raise EcgTorchError(
            "Fitting needs records to fit on and others to score (in mitdb, from DS1 and from "
            f"DS2), but there are only {', '.join(names)}. Add some to data.records."
        )
    return fitted, scored


def _score(run: Run, detector: Any, database: RecordSet, protocol: str) -> Outcome:
    settings = run.config["qrs"]
    all_leads, tolerance = settings.get("all_leads", False), settings["tolerance"]
    if not (isinstance(tolerance, int | float) and tolerance > 0):
        raise EcgTorchError(f"qrs.tolerance must be a positive number of seconds, not {tolerance}.")
    if all_leads and not getattr(detector, "uses_all_leads", False):
        raise EcgTorchError(f"{type(detector).__name__} reads one lead. Leave out qrs.all_leads.")
    score = partial(_score_record, run, detector, database, all_leads, tolerance)
    records = dict(zip(database.records, run.map(score, database.records, "Records"), strict=True))
    test: dict[str, Any] = {**_total(records), "per_record": records}
    seen = () if hasattr(detector, "fit") else development_records(database)
    unseen = {name: scores for name, scores in records.items() if name not in seen}
    if 0 < len(unseen) < len(records):
        test["held_out"] = _total(unseen)
    setting = (
        f"{type(detector).__name__} on {'all leads' if all_leads else 'one lead'} of "
        f"{len(records)} {database.name} records ({protocol}), matched one to one within "
        f"{1000 * tolerance:g} ms, flutter left out."
    )
    if len(unseen) < len(records):
        setting += f" {len(records) - len(unseen)} of them were used to develop the detectors."
    data = {**database.describe(protocol), "leads": "all" if all_leads else "one"}
    page, summary = detection_page(setting, test), detection_summary(setting, test)
    return Outcome({"data": data, "test": test}, page, summary)


def _score_record(
    run: Run, detector: Any, database: RecordSet, all_leads: bool, tolerance: float, name: str
) -> dict[str, float]:
    record = database.load(name)
    signal = record.signal if all_leads else record.signal[0]
    found = detector(signal.to(run.device), record.fs).cpu()
    if record.waves is not None and not database.simulated and len(record.samples):
        # LUDB leaves the first and last beats of a record unmarked.
        first, last = record.samples[[0, -1]]
        found = found[
            (found >= first - tolerance * record.fs) & (found <= last + tolerance * record.fs)
        ]
    found, reference = (
        beats[~inside_runs(beats, record.flutter)] for beats in (found, record.samples)
    )
    metric = BeatMatch(tolerance)
    metric.update(found, reference, record.fs)
    return metric.compute()


def _total(records: dict[str, dict[str, Any]]) -> dict[str, float]:
    return detection_scores(*(sum(scores[key] for scores in records.values()) for key in _COUNTS))
