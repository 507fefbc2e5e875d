"""Learn SL0's schedule on some records, and compare it with the plain one on the others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from ecg_torch.data.fetal.records import DEVELOPMENT, FetalRecord
from ecg_torch.data.patients import check_split
from ecg_torch.data.record_set import RecordSet
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.io.checkpoints.training_records import TrainingRecord
from ecg_torch.pipelines.fetal.compressed import sensor_signal
from ecg_torch.report.fetal.recovery import recovery_page, recovery_summary
from ecg_torch.sparse.codec import CompressedSensing
from ecg_torch.sparse.sl0 import SL0
from ecg_torch.training.fetal.sparse.module import ScheduleLearner, block_prd
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.overlap import find_overlap, record_training
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import SparseSettings

_PROTOCOL = "trained on the development records, scored on the others"


def train(run: Run[SparseSettings]) -> Outcome:
    database, fit = run.open_records("fetal"), run.settings.fit
    solver = run.build(run.settings.model)
    if not isinstance(solver, SL0) or not list(solver.parameters()):
        raise EcgTorchError("This experiment trains model=sl0, with model.learnable=true.")
    records = [record for record in database.records if record in DEVELOPMENT]
    if not 0 < len(records) < len(database.records):
        raise EcgTorchError(
            f"Training needs some of cinc2013's records {', '.join(DEVELOPMENT)}, and another "
            "record to test on. Check data and data.records."
        )
    parts = [_blocks(database.load(name), run.settings.codec["block"]) for name in records]
    blocks: Any = torch.cat(parts)
    generator = torch.Generator().manual_seed(run.seed)
    sampler = torch.utils.data.RandomSampler(blocks, False, fit.blocks, generator)
    loader = DataLoader(blocks, fit.batch_size, sampler=sampler, generator=generator)
    learner = ScheduleLearner(list(_codecs(run, solver).values()), fit.learning_rate)
    run.fit(learner, loader, name="sl0", epochs=fit.epochs, is_net=False)
    seen = record_training(run, replace(database, records=tuple(records)))
    outcome = _score(run, database, solver, seen)
    return replace(outcome, model=solver, blueprint=run.settings.model, training_records=seen)


def evaluate(run: Run[SparseSettings], checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("Train this experiment first, then pass ckpt=RUN/model.ckpt.")
    return _score(run, run.open_records("fetal"), checkpoint.model, checkpoint.training_records)


def _score(
    run: Run[SparseSettings], database: RecordSet, solver: SL0, trained: Sequence[TrainingRecord]
) -> Outcome:
    tested, seen = find_overlap(run, trained, database).unseen, [each.record for each in trained]
    unseen = tested.records
    if not unseen:
        raise EcgTorchError("The solver was trained on all of these records. Choose others.")
    plain = run.build({**run.settings.model, "learnable": False})
    codecs = {"plain": _codecs(run, plain), "learned": _codecs(run, solver)}
    note = check_split(database.patients, seen, unseen)
    every = nn.ModuleList(codec for group in codecs.values() for codec in group.values())
    step = partial(_score_record, list(codecs["plain"]))
    rows = run.test(every, step, RecordData.of(run.ranks, tested), "recovery")
    prd = {
        name: {key: sum(row[name][key] for row in rows) / len(rows) for key in by_compression}
        for name, by_compression in codecs.items()
    }
    test = {
        "mean_prd": sum(prd["learned"].values()) / len(prd["learned"]),
        "depth": len(solver.steps),
        "prd": prd,
        "records": dict(zip(unseen, rows, strict=True)),
    }
    protocol = f"{_PROTOCOL}, split by {'record' if note else 'patient'}"
    data = tested.describe(protocol) | {"train_records": seen}
    page = recovery_page(data, test, plain, solver)
    return Outcome({"data": data, "test": test}, page, recovery_summary(data, test))


def _codecs(run: Run[SparseSettings], solver: SL0) -> dict[str, CompressedSensing]:
    """By compression in percent."""
    blueprint = {**run.settings.codec, "solver": solver}
    return {
        f"{100 * compression:g}": run.build({**blueprint, "compression": compression})
        for compression in run.settings.compressions
    }


def _blocks(record: FetalRecord, size: int) -> Tensor:
    """The whole blocks of all leads, as the sensor sees them, apart from silent ones."""
    recording = record.recording
    blocks = sensor_signal(recording.read(), recording.fs).unfold(1, size, size).flatten(0, 1)
    return blocks[blocks.norm(dim=1) > 1e-3 * blocks.norm(dim=1).mean()]


@full_precision()
def _score_record(
    compressions: list[str], codecs: Any, record: FetalRecord, place: Place
) -> dict[str, dict[str, float]]:
    """`codecs` are the plain ones of each compression, and then the learned ones."""
    blocks = place(_blocks(record, codecs[0].sensing.shape[1]))
    errors = (float(block_prd(blocks, codec(blocks)).mean()) for codec in codecs)
    return {name: {key: next(errors) for key in compressions} for name in ("plain", "learned")}
