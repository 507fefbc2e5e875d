"""Score a fetal pipeline against annotated beats, per record and in total."""

from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecg_torch.data.fetal.records import (
    BAD_REFERENCES,
    DEVELOPMENT,
    FetalRecords,
    open_fetal_database,
)
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint, load_checkpoint
from ecg_torch.metrics.fetal import FetalScores
from ecg_torch.pipelines.fetal.compressed import CompressedFetalPipeline
from ecg_torch.pipelines.fetal.windows import FetalExtraction
from ecg_torch.report.fetal.scores import scores_page, scores_summary
from ecg_torch.sparse.sl0 import SL0
from ecg_torch.training.run import Outcome, Run

_PROTOCOL = "beats matched one to one within 50 ms; one set of parameters for all records"


class _Found(NamedTuple):
    detected: Tensor
    reference: Tensor
    fs: float


def evaluate(run: Run, checkpoint: Checkpoint | None) -> Outcome:
    database = open_records(run)
    pipeline, notes = _build_pipeline(run)
    results = run.map(partial(_extract, pipeline, database, run.device), database.records, "fetal")
    found = dict(zip(database.records, results, strict=True))
    test = _score(results)
    test["subsets"] = {
        name: _score([found[record] for record in records])
        for name, records in _subsets(database).items()
        if records
    }
    test["records"] = {record: _score_record(result) for record, result in found.items()}
    data = database.describe(_PROTOCOL)
    title = run.config["experiment_name"] or "fetal"
    page, summary = scores_page(title, data, test, notes), scores_summary(data, test, notes)
    return Outcome({"data": data, "test": test}, page, summary)


def open_records(run: Run) -> FetalRecords:
    data = run.config["data"] or {}
    return open_fetal_database(
        str(data.get("name")), root=data.get("root"), records=data.get("records"), seed=run.seed
    )


def _build_pipeline(run: Run) -> tuple[FetalExtraction, list[str]]:
    pipeline = run.build_group("model", FetalExtraction)
    if not (path := run.config.get("solver_ckpt")):
        return pipeline, []
    if not isinstance(pipeline, CompressedFetalPipeline):
        raise EcgTorchError("solver_ckpt is for model=fetal_cs. Leave it out.")
    learned = load_checkpoint(str(path), expect=SL0)
    pipeline.codec.solver = learned.model.to(run.device)
    return pipeline, [f"The solver is a learned SL0. {learned.trained_on}"]


@torch.no_grad()
def _extract(
    pipeline: FetalExtraction, database: FetalRecords, device: torch.device, record: str
) -> _Found:
    recording, reference = database.load(record)
    beats = [window.beats.cpu() for window in pipeline.stream(recording, device)]
    return _Found(torch.cat(beats), reference, recording.fs)


def _subsets(database: FetalRecords) -> dict[str, list[str]]:
    if database.folder is None or database.name != "cinc2013":
        return {}
    sound = [record for record in database.records if record not in BAD_REFERENCES]
    return {
        "well_annotated": sound,
        "development": [record for record in sound if record in DEVELOPMENT],
        "held_out": [record for record in sound if record not in DEVELOPMENT],
    }


def _score(results: list[_Found]) -> dict[str, Any]:
    scores = FetalScores()
    for result in results:
        scores.update(*result)
    return scores.compute()


def _score_record(result: _Found) -> dict[str, Any]:
    scores = _score([result])
    return scores["gross"] | {key: scores[key] for key in ("heart_rate_mse", "rr_error_ms")}
