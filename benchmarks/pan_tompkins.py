"""Pan-Tompkins on one lead of every MIT-BIH record, against sleepecg's detector of that kind."""

from pathlib import Path

import torch

from benchmarks.harness import Job
from benchmarks.qrs import against_sleepecg
from ecg_torch.detect import PanTompkins


def prepare(data_root: Path, device: torch.device) -> Job:
    return against_sleepecg(PanTompkins(), data_root, device)
