"""`train` and `evaluate`: compose a config with Hydra and hand it to the runner."""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ecg_torch.cli.config import (
    CONF,
    compose,
    explain_config_error,
    merge_over_stored,
    option_names,
    overridden_keys,
)
from ecg_torch.cli.overrides import prepare_overrides
from ecg_torch.errors import EcgTorchError

_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError)
_FLAGS_WITH_A_PATH = ("--config-dir", "-cd", "--config-path", "-cp", "--experimental-rerun")


def run_command(command: str, words: Sequence[str]) -> int:
    """Run from the shell, with all of Hydra's flags: --multirun, --config-dir, --cfg, --help."""
    failures: list[Exception] = []
    job = partial(_run_job, command, sys.argv, failures)
    job.__module__ = __name__
    try:
        with _command_line([command, *_flags_last(prepare_overrides(words))]), _lazy_help():
            hydra.main(str(CONF), "config", version_base="1.3")(job)()
    except _CONFIG_ERRORS as error:
        raise explain_config_error(error, words) from None
    if failures:
        raise failures[0]
    return 0


def run_experiment(command: str, overrides: Sequence[str]) -> dict[str, Any]:
    """Run from Python, and return the content of `metrics.json`."""
    try:
        config = _resolve(compose(prepare_overrides(overrides)))
    except _CONFIG_ERRORS as error:
        raise explain_config_error(error, overrides) from None
    return _run(command, config, overrides)


def _run_job(
    command: str, argv: list[str], failures: list[Exception], composed: DictConfig
) -> None:
    job = HydraConfig.get()
    in_sweep = job.mode == RunMode.MULTIRUN
    try:
        config = _resolve(composed)
        if in_sweep:
            config["output_dir"] = job.runtime.output_dir
        with _command_line(argv):  # Lightning starts the other ranks from it
            _run(command, config, job.overrides.task, in_sweep=in_sweep)
    except Exception as error:
        if in_sweep:
            raise  # Hydra says which job failed, also from another process
        failures.append(error)


@contextmanager
def _command_line(argv: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints errors itself unless told to raise them."""
    own_argv, was_set = sys.argv, "HYDRA_FULL_ERROR" in os.environ
    own_flag = os.getenv("HYDRA_FULL_ERROR", "")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = own_argv, own_flag
        if not was_set:
            del os.environ["HYDRA_FULL_ERROR"]


def _flags_last(words: Sequence[str]) -> list[str]:
    """Hydra wants its overrides in one run, and Lightning appends some for the other ranks."""
    overrides, others = [], []
    for before, word in pairwise(["", *words]):
        is_flag = word.startswith("-") or before in _FLAGS_WITH_A_PATH
        if not is_flag and ("=" in word or word.startswith("~")):
            overrides.append(word)
        else:
            others.append(word)
    return overrides + others


@contextmanager
def _lazy_help() -> Iterator[None]:
    """From Python 3.14, argparse checks each help text at once, and one of Hydra's is lazy."""
    parser: Any = argparse.ArgumentParser
    own = vars(parser).get("_check_help")
    parser._check_help = lambda *_: None
    try:
        yield
    finally:
        del parser._check_help
        if own is not None:
            parser._check_help = own


def _resolve(composed: DictConfig) -> Any:
    return OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)


def _run(
    command: str, config: dict[str, Any], overrides: Sequence[str], *, in_sweep: bool = False
) -> dict[str, Any]:
    chosen = (word.partition("=") for word in reversed(overrides))
    name = next((value for key, _, value in chosen if key == "experiment"), None)
    config = {"experiment_name": name, **config}
    if config["ckpt"] is None and config["task"] is None:
        alternative = " or ckpt=RUN/model.ckpt" if command == "evaluate" else ""
        names = ", ".join(option_names("experiment"))
        raise EcgTorchError(f"Pass experiment=NAME{alternative}. Experiments: {names}.")
    if config["ckpt"] is not None and command == "train" and config["task"] != "finetune":
        raise EcgTorchError(
            "ckpt is for evaluate, and for experiment=finetune. To resume training, run the same "
            "command again."
        )
    if config["ckpt"] == "builtin" and command == "evaluate" and not Path("builtin").exists():
        raise EcgTorchError("To score the built-in model, pass experiment=builtin and no ckpt.")

    # Imported late, so that --help and mistyped keys are answered at once.
    from ecg_torch.io.checkpoints.checkpoint import load_checkpoint
    from ecg_torch.training.runs.run_folder import find_finished
    from ecg_torch.training.runs.runner import run_config

    checkpoint = None
    if config["ckpt"] is not None and command == "evaluate":
        checkpoint = load_checkpoint(str(config["ckpt"]), trust=config["trust"])
        config = merge_over_stored(checkpoint.config, config, overrides)
    if in_sweep and (finished := find_finished(Path(config["output_dir"]).parent, config)):
        if not config["overwrite"]:
            print(f"{finished} is already finished.")
            return {}
        config["output_dir"], in_sweep = str(finished), False
    return run_config(command, config, checkpoint, overridden_keys(overrides), in_sweep=in_sweep)
