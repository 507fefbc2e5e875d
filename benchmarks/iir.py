"""A zero-phase band-pass over all of MIT-BIH."""

from functools import partial
from pathlib import Path

import torch
from scipy import signal

from benchmarks.harness import Job
from benchmarks.mitdb import FS
from benchmarks.per_record import signal_job
from ecg_torch.dsp import sosfiltfilt


def prepare(data_root: Path, device: torch.device) -> Job:
    sos = signal.butter(4, [0.5, 40], "bandpass", fs=FS, output="sos")
    ours, theirs = partial(sosfiltfilt, sos), partial(signal.sosfiltfilt, sos)
    return signal_job(data_root, device, ours, "scipy.signal.sosfiltfilt", theirs)
