"""The heart sounds of a public database, of its stand-in, or of a user's folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from torch import Tensor

from ecg_torch.data.listing import Listing
from ecg_torch.data.pcg.cinc2016 import load_cinc2016
from ecg_torch.data.pcg.circor import load_circor
from ecg_torch.data.pcg.folder import load_folder
from ecg_torch.data.pcg.labelled import HeartSoundRecord, as_listing
from ecg_torch.data.record_set import RecordSet
from ecg_torch.recording import Recording
from ecg_torch.simulate.pcg import simulate_heart_sounds

_STAND_IN = {"normal": 20, "systolic_murmur": 16, "diastolic_murmur": 4}  # patients
_STAND_IN_SECONDS = 8


def list_records(name: str, folder: Path | None, labels: str | Path | None) -> Listing:
    if folder is None:
        return _stand_ins()
    if name == "cinc2016":
        return load_cinc2016(folder)
    table = Path(labels).expanduser() if labels else folder / "labels.csv"
    if name == "circor" or (not table.exists() and (folder / "training_data.csv").exists()):
        return load_circor(folder)
    return load_folder(folder, table)


def load(records: RecordSet, name: str, record: HeartSoundRecord) -> HeartSoundRecord:
    return replace(record, patient=records.patients.get(name, record.patient))


def content(records: RecordSet, name: str) -> tuple[Tensor, float, np.ndarray]:
    recording = records.load(name).open()
    return recording.read(), recording.fs, np.empty(0)


def _stand_ins() -> Listing:
    records = []
    for seed, label in enumerate(label for label, n in _STAND_IN.items() for _ in range(n)):
        name = f"simulated_{seed:02}"
        signal, fs, annotation = simulate_heart_sounds(
            _STAND_IN_SECONDS, seed=seed, label=label, noise=0.01 * (1 + seed % 4)
        )
        opener = partial(Recording.from_array, signal, fs, name=name)
        records.append(HeartSoundRecord(name, name, label, annotation, opener))
    return as_listing(records)
