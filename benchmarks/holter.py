"""A day of one lead, with its report."""

from pathlib import Path

import torch

from benchmarks.commands import day_of_ecg, write_record
from benchmarks.harness import Job
from benchmarks.release import beside_the_release


def prepare(data: Path, device: torch.device) -> Job:
    return beside_the_release(lambda to: write_record(to / "day", day_of_ecg(data), 1), device)
