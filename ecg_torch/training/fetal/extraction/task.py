"""Score a fetal pipeline against annotated beats, per record and in total."""

import hashlib
from typing import Any, NamedTuple

from torch import Tensor

from ecg_torch.data.fetal.records import BAD_REFERENCES, DEVELOPMENT, FetalRecord
from ecg_torch.data.record_set import RecordSet
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint, load_checkpoint
from ecg_torch.metrics.fetal import FetalScores
from ecg_torch.pipelines.fetal.windows import FetalExtraction
from ecg_torch.report.fetal.scores import scores_page, scores_summary
from ecg_torch.sparse.codec import CompressedSensing
from ecg_torch.sparse.sl0 import SL0
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.overlap import find_overlap
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import FetalSettings

_PROTOCOL = "beats matched one to one within 50 ms; one set of parameters for all records"


class _Found(NamedTuple):
    detected: Tensor
    reference: Tensor
    fs: float


def evaluate(run: Run[FetalSettings], checkpoint: Checkpoint | None) -> Outcome:
    database, pipeline = run.open_records("fetal"), run.build_group("model", FetalExtraction)
    data, notes = database.describe(_PROTOCOL), []
    if run.settings.solver_ckpt:
        learned = _use_learned_solver(run, pipeline, run.settings.solver_ckpt)
        data["solver"] = _digest(learned.model)
        notes.append(f"The solver is a learned SL0. {learned.trained_on}")
        if (overlap := find_overlap(run, learned.training_records, database)).seen:
            notes.append(f"These scores do not hold for new patients: the solver's {overlap}.")
    results = run.test(pipeline, _extract, RecordData.of(run.ranks, database), "fetal")
    found = dict(zip(database.records, results, strict=True))
    test = _score(results)
    test["subsets"] = {
        name: _score([found[record] for record in records])
        for name, records in _subsets(database).items()
        if records
    }
    test["records"] = {record: _score_record(result) for record, result in found.items()}
    title = run.settings.experiment_name or "fetal"
    page, summary = scores_page(title, data, test, notes), scores_summary(data, test, notes)
    return Outcome({"data": data, "test": test}, page, summary)


def _use_learned_solver(run: Run, pipeline: FetalExtraction, path: str) -> Checkpoint:
    if not isinstance(codec := getattr(pipeline, "codec", None), CompressedSensing):
        raise EcgTorchError("solver_ckpt is for model=fetal_cs or fetal_cs_tracked. Leave it out.")
    learned = load_checkpoint(path, expect=SL0)
    codec.solver = learned.model.to(run.device)
    return learned


def _digest(solver: SL0) -> str:
    """Tells apart solvers that were stored under one path."""
    values = [value.tolist() for value in solver.state_dict().values()]
    return hashlib.sha256(repr(values).encode()).hexdigest()[:8]


@full_precision()
def _extract(pipeline: FetalExtraction, record: FetalRecord, place: Place) -> _Found:
    recording, reference = record
    beats = pipeline(place(recording.read()), recording.fs).beats.cpu()
    return _Found(beats, reference, recording.fs)


def _subsets(database: RecordSet) -> dict[str, list[str]]:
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
