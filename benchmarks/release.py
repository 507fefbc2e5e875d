"""Time a command beside that of an earlier release, from the shell."""

import csv
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import THREADS, Job
from ecg_torch.errors import EcgTorchError

RELEASE = "efec15e"
ROOT = Path(__file__).parents[1]
# Of the beats. The two models differ in what they label, and in what they drop as artefact.
_MOST_OTHER_BEATS, _MOST_OTHER_LABELS = 0.005, 0.1


def unpack_release(parent: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise EcgTorchError(f"This needs a clone whose history has the commit {RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(parent / "release")
    return parent / "release"


def run_in(code: Path, *words: str) -> None:
    """Run `ecg-torch` with the package that lies in that folder."""
    settings = {"OMP_NUM_THREADS": str(THREADS), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "ecg_torch", *words]
    subprocess.run(command, cwd=code, env=os.environ | settings, capture_output=True, check=True)


def beside_the_release(
    fill: Callable[[Path], object],
    device: torch.device,
    *options: str,
    facts: Callable[[], dict[str, Any]] = dict,
) -> Job:
    """`fill` writes the recordings into a folder. Both sides must find the same beats."""
    kept = tempfile.TemporaryDirectory()
    inputs, release = Path(kept.name) / "inputs", unpack_release(Path(kept.name))
    inputs.mkdir()
    fill(inputs)

    def analyse(code: Path, place: str) -> Path:
        out = Path(tempfile.mkdtemp(dir=kept.name))
        words = ["analyze", inputs, f"--out={out}", "--model=builtin", f"--device={place}"]
        run_in(code, *map(str, words), *options)
        return out

    ours, theirs = partial(analyse, ROOT, str(device)), partial(analyse, release, "cpu")
    return Job(f"ecg_torch {RELEASE}", ours, theirs, _check, facts=facts)


def _check(*folders: Path) -> None:
    ours, theirs = (
        {
            (file.name, sample): label
            for file in folder.glob("*.beats.csv")
            for sample, _, label, *_ in csv.reader(file.read_text().splitlines())
        }
        for folder in folders
    )
    assert len(ours.keys() ^ theirs.keys()) < _MOST_OTHER_BEATS * len(theirs), "The beats differ."
    relabelled = len(theirs.items() - ours.items())
    assert relabelled < _MOST_OTHER_LABELS * len(theirs), "Too many labels differ."
