"""The default QRS detector on one lead of every MIT-BIH record, against sleepecg's C backend."""

from pathlib import Path

import numpy as np
import torch
from sleepecg import detect_heartbeats

from benchmarks.harness import Job
from ecg_torch.data.record_set import open_database
from ecg_torch.detect import Detector, TemplateDetector
from ecg_torch.metrics.matching import BeatMatch
from ecg_torch.threads import map_threads

_FS = 360.0
_LEAST_AGREEMENT = 0.985  # the peer's own F1 against the annotations is about 0.992


def prepare(data_root: Path, device: torch.device) -> Job:
    return against_sleepecg(TemplateDetector(), data_root, device)


def against_sleepecg(detector: Detector, data_root: Path, device: torch.device) -> Job:
    database = open_database("mitdb", root=data_root / "mitdb")
    leads = [database.load(name).signal[0].clone() for name in database.records]
    arrays = [lead.double().numpy() for lead in leads]
    leads = [lead.to(device) for lead in leads]
    detector = detector.to(device)

    def peer(signal: np.ndarray) -> np.ndarray:
        return detect_heartbeats(signal, _FS, backend="c")

    return Job(
        peer="sleepecg (C backend)",
        ours=lambda: detector.detect_many(leads, _FS),
        theirs=lambda: [peer(signal) for signal in arrays],
        check=_check,
        other_peers={"sleepecg (C backend, a record a thread)": lambda: map_threads(peer, arrays)},
        references={"ours, one record at a time": lambda: [detector(x, _FS) for x in leads]},
    )


def _check(ours: list[torch.Tensor], theirs: list[np.ndarray]) -> None:
    agreement = BeatMatch()
    for found, reference in zip(ours, theirs, strict=True):
        agreement.update(found.cpu(), torch.from_numpy(reference), _FS)
    if (f1 := agreement.compute()["f1"]) < _LEAST_AGREEMENT:
        raise AssertionError(f"The detectors agree on only {f1:.2%} of the beats.")
