"""Four levels of db6 on 100,000 beats of 180 samples."""

from functools import partial
from pathlib import Path

import numpy as np
import pywt
import torch

from benchmarks.harness import THREADS, Job
from benchmarks.mitdb import records
from benchmarks.per_record import check_close
from ecg_torch.dsp import wavedec
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.threads import map_threads


def prepare(data_root: Path, device: torch.device) -> Job:
    windows = [extract_windows(r.signal[0], r.samples, 90, 90) for r in records(data_root)]
    beats = torch.cat(windows)[:100_000]
    shares, beats = np.array_split(beats.numpy(), THREADS), beats.to(device)
    return Job(
        peer="PyWavelets",
        ours=lambda: wavedec(beats, "db6", level=4),
        theirs=lambda: map_threads(partial(pywt.wavedec, wavelet="db6", level=4), shares),
        check=lambda ours, theirs: check_close(
            ours, [np.concatenate(band) for band in zip(*theirs, strict=True)]
        ),
        references={"a bare copy": beats.clone},
    )
