"""Carry out a resolved config: find its task, run it, and write the run folder."""

import importlib
import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from ecg_torch.devices import exact_products
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.training.runs.ranks import Ranks
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.run_folder import (
    claim_folder,
    describe_run,
    renew_claim,
    write_outcome,
)
from ecg_torch.training.runs.settings import read_settings, warn_of_unread

_OTHER_SIGNALS = {
    "fetal": "fetal.extraction",
    "sparse": "fetal.sparse",
    "pcg": "pcg.murmurs",
    "pcg_network": "pcg.network",
}
# Advice for other kinds of training than these small in-memory fits.
_LIGHTNING_ADVICE = (
    r".*(does not have many workers|exists and is not empty|LeafSpec|GPU available but not used"
    r"|no `val_dataloader`|`srun` command|resuming from a checkpoint|module\(s\) in eval mode"
    r"|The dirpath has changed|have no logger configured|returned `None`, this fit)"
)


def run_config(
    command: str,
    config: dict[str, Any],
    checkpoint: Checkpoint | None = None,
    overridden: Sequence[str] = (),
    *,
    in_sweep: bool = False,
) -> dict[str, Any]:
    """Train or evaluate, and return the content of `metrics.json`.

    `overridden` are the keys that the user set.
    """
    started = time.perf_counter()
    settings = read_settings(config)
    task = importlib.import_module(f"ecg_torch.training.{_folder_of(settings.task)}.task")
    name = settings.experiment_name or settings.task
    if not hasattr(task, command):
        raise EcgTorchError(f"{name} has nothing to train. Run: evaluate.py experiment={name}")
    with _quiet_lightning(), exact_products(), ExitStack() as held:
        ranks = Ranks(settings.trainer)
        group = name if command == "train" else f"{name}-evaluation"
        folder: Path = ranks.from_main(lambda: claim_folder(config, group, held, in_sweep=in_sweep))
        run = Run(settings, folder, ranks, overridden)
        run.on_data = partial(renew_claim, folder, config) if ranks.is_main else None
        torch.manual_seed(run.seed)
        if checkpoint is not None:
            checkpoint.model.to(run.device)
        outcome = task.train(run) if command == "train" else task.evaluate(run, checkpoint)
        if ranks.is_main:
            warn_of_unread(config, settings, overridden)
        outcome.metrics["run"] = describe_run(config, command, time.perf_counter() - started)
        notices = _simulation_notices(outcome, checkpoint)
        for notice in notices:
            outcome.page.warning(notice.replace("`", "'"), first=True)
        stored = config | {key: config[key] | values for key, values in run.settled.items()}
        ranks.from_main(lambda: write_outcome(folder, stored, outcome))
        _log_scores(run, outcome.metrics["test"])
        run.say("\n".join([f"Results are in {folder}", "", outcome.summary, *notices]))
    return outcome.metrics


def _folder_of(task: str) -> str:
    """A task lies in its signal's folder, or beside those if it serves several."""
    is_ecg = find_spec(f"ecg_torch.training.ecg.{task}") is not None
    return f"ecg.{task}" if is_ecg else _OTHER_SIGNALS.get(task, task)


def _simulation_notices(outcome: Outcome, checkpoint: Checkpoint | None) -> list[str]:
    notices = []
    data = outcome.metrics["data"]
    if data["simulated"]:
        notices.append(
            f"The data was simulated, so these scores say nothing about {data['name']} or real "
            f"patients. {data.get('hint', '')}".strip()
        )
    if checkpoint is not None and checkpoint.data.get("simulated"):
        notices.append(checkpoint.trained_on)
    return notices


def _log_scores(run: Run, scores: dict[str, Any]) -> None:
    if run.logger:
        run.log({f"test/{key}": value for key, value in scores.items() if type(value) is float})
        run.logger.finalize("success")


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _LIGHTNING_ADVICE)
        yield
