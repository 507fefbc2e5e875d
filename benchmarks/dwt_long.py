"""Denoise 30-minute records by dropping db6 bands."""

from functools import partial
from pathlib import Path

import numpy as np
import pywt
import torch

from benchmarks.harness import Job
from benchmarks.mitdb import FS
from benchmarks.per_record import signal_job
from ecg_torch.dsp import wavelet_bandpass


def prepare(data_root: Path, device: torch.device) -> Job:
    return signal_job(data_root, device, partial(wavelet_bandpass, fs=FS), "PyWavelets", _denoise)


def _denoise(x: np.ndarray) -> np.ndarray:
    bands = pywt.wavedec(x, "db6", level=8)
    for index in (0, -1, -2):
        bands[index][:] = 0
    return pywt.waverec(bands, "db6")[:, : x.shape[1]]
