"""`train.py experiment=ensemble_mkl` from the shell, beside that of an earlier release."""

import json
import tempfile
from functools import partial
from pathlib import Path

import torch

from benchmarks.harness import Job
from benchmarks.release import RELEASE, ROOT, run_in, unpack_release
from ecg_torch.data.record_set import open_database

_MOST_LOST = 0.003  # of accuracy, which is about what one seed differs from another by


def prepare(data_root: Path, device: torch.device) -> Job:
    open_database("mitdb", root=data_root / "mitdb")  # or both sides would simulate it
    kept = tempfile.TemporaryDirectory()
    release = unpack_release(Path(kept.name))

    def train(code: Path, trainer: str) -> float:
        out = Path(tempfile.mkdtemp(dir=kept.name))
        run_in(code, "train", "experiment=ensemble_mkl", f"trainer={trainer}", f"output_dir={out}")
        return json.loads((out / "metrics.json").read_bytes())["test"]["accuracy"]

    ours = partial(train, ROOT, "cpu" if device.type == "cpu" else "gpu")
    return Job(f"ecg_torch {RELEASE}", ours, partial(train, release, "cpu"), _check)


def _check(ours: float, theirs: float) -> None:
    assert ours > theirs - _MOST_LOST, f"Accuracy fell from {theirs:.2%} to {ours:.2%}."
