"""Learn SL0's schedule on some records, and compare it with the plain one on the others."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from ecg_torch.data.fetal.records import DEVELOPMENT, FetalRecords
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.pipelines.fetal.compressed import sensor_signal
from ecg_torch.report.fetal.recovery import recovery_page, recovery_summary
from ecg_torch.sparse.codec import CompressedSensing
from ecg_torch.sparse.sl0 import SL0
from ecg_torch.training.fetal.task import open_records
from ecg_torch.training.run import Outcome, Run
from ecg_torch.training.sparse.module import ScheduleLearner, block_prd

_PROTOCOL = "trained on the development records, scored on the others"


def train(run: Run) -> Outcome:
    database, solver, settings = (
        open_records(run),
        run.build(run.config["model"]),
        run.config["fit"],
    )
    if not isinstance(solver, SL0) or not list(solver.parameters()):
        raise EcgTorchError("This experiment trains model=sl0, with model.learnable=true.")
    records = [record for record in database.records if record in DEVELOPMENT]
    if not 0 < len(records) < len(database.records):
        raise EcgTorchError(
            f"Training needs some of cinc2013's records {', '.join(DEVELOPMENT)}, and another "
            "record to test on. Check data and data.records."
        )
    parts = [_blocks(database, record, run.config["codec"]["block"]) for record in records]
    blocks: Any = torch.cat(parts)
    generator = torch.Generator().manual_seed(run.seed)
    sampler = torch.utils.data.RandomSampler(blocks, False, settings["blocks"], generator)
    loader = DataLoader(blocks, settings["batch_size"], sampler=sampler, generator=generator)
    learner = ScheduleLearner(list(_codecs(run, solver).values()), settings["learning_rate"])
    run.fit(learner, loader, name="sl0", epochs=settings["epochs"])
    return replace(
        _score(run, database, solver, records), model=solver, blueprint=run.config["model"]
    )


def evaluate(run: Run, checkpoint: Checkpoint | None) -> Outcome:
    if checkpoint is None:
        raise EcgTorchError("Train this experiment first, then pass ckpt=RUN/model.ckpt.")
    return _score(run, open_records(run), checkpoint.model, checkpoint.data["train_records"])


def _score(run: Run, database: FetalRecords, solver: SL0, seen: list[str]) -> Outcome:
    unseen = tuple(record for record in database.records if record not in seen)
    if not unseen:
        raise EcgTorchError("The solver was trained on all of these records. Choose others.")
    plain = run.build({**run.config["model"], "learnable": False})
    codecs = {"plain": _codecs(run, plain), "learned": _codecs(run, solver)}
    rows = run.map(partial(_score_record, database, codecs, run.device), unseen, "recovery")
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
    data = replace(database, records=unseen).describe(_PROTOCOL) | {"train_records": list(seen)}
    page = recovery_page(data, test, plain, solver)
    return Outcome({"data": data, "test": test}, page, recovery_summary(data, test))


def _codecs(run: Run, solver: SL0) -> dict[str, CompressedSensing]:
    """By compression in percent."""
    blueprint = {**run.config["codec"], "solver": solver}
    return {
        f"{100 * compression:g}": run.build({**blueprint, "compression": compression})
        for compression in run.config["compressions"]
    }


def _blocks(database: FetalRecords, record: str, size: int) -> Tensor:
    """The whole blocks of all leads, as the sensor sees them, apart from silent ones."""
    recording, _ = database.load(record)
    blocks = sensor_signal(recording.read(), recording.fs).unfold(1, size, size).flatten(0, 1)
    return blocks[blocks.norm(dim=1) > 1e-3 * blocks.norm(dim=1).mean()]


@torch.no_grad()
def _score_record(
    database: FetalRecords,
    codecs: dict[str, dict[str, CompressedSensing]],
    device: torch.device,
    record: str,
) -> dict[str, dict[str, float]]:
    size = next(iter(codecs["plain"].values())).sensing.shape[1]
    blocks = _blocks(database, record, size).to(device)
    return {
        name: {key: float(block_prd(blocks, codec(blocks)).mean()) for key, codec in group.items()}
        for name, group in codecs.items()
    }
