"""Complete heart block, composed of one patient's own P wave and QRS-T."""

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.ecg.records import AnnotatedRecord

ATRIAL_RATE, VENTRICULAR_RATE = 83, 36
_SECONDS, _NOISE_MV = 30, 0.01


def compose_block(record: AnnotatedRecord) -> tuple[Tensor, int] | None:
    """All leads and their number of beats, or None if no beat has all its waves annotated."""
    if record.waves is None or not len(whole := record.waves[(record.waves >= 0).all(dim=1)]):
        return None
    marks, fs, leads = whole[len(whole) // 2].tolist(), record.fs, record.signal.numpy()
    signal = np.random.default_rng(0).normal(0, _NOISE_MV, (len(leads), round(_SECONDS * fs)))
    for first, last, rate, delay_s in (
        (marks[0], marks[2], ATRIAL_RATE, 0.2),
        (marks[3], marks[8], VENTRICULAR_RATE, 0.6),
    ):
        wave = leads[:, first : last + 1]
        wave = wave - np.linspace(wave[:, 0], wave[:, -1], wave.shape[1], axis=1)
        starts = (fs * np.arange(delay_s, _SECONDS - 1, 60 / rate)).astype(int)
        for start in starts:
            signal[:, start : start + wave.shape[1]] += wave
    return torch.from_numpy(signal).float(), len(starts)
