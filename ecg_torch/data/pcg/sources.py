"""Open the heart sounds that a data config names: CirCor, its stand-in, or a user's folder."""

from functools import partial
from pathlib import Path
from typing import Any

from ecg_torch.data.databases import locate_database
from ecg_torch.data.pcg.circor import load_circor
from ecg_torch.data.pcg.folder import load_folder
from ecg_torch.data.pcg.records import HeartSoundRecord, HeartSoundSet
from ecg_torch.errors import EcgTorchError
from ecg_torch.recording import Recording
from ecg_torch.simulate.pcg import simulate_heart_sounds

_STAND_IN = {"normal": 20, "systolic_murmur": 16, "diastolic_murmur": 4}  # patients
_STAND_IN_SECONDS = 8


def open_heart_sounds(config: dict[str, Any]) -> HeartSoundSet:
    if "test_share" not in config:
        raise EcgTorchError(
            f"{config.get('name')} holds no heart sounds. Pass data=circor or data=pcg_folder."
        )
    root = None if config["root"] is None else str(config["root"])
    if "labels" not in config:
        found = locate_database("circor", root)
        return _stand_in() if found is None else load_circor(found)
    if root is None or not (folder := Path(root).expanduser()).is_dir():
        raise EcgTorchError(f"Pass data.root=FOLDER, the folder of your recordings (got {root}).")
    table = Path(config["labels"]).expanduser() if config["labels"] else folder / "labels.csv"
    return load_folder(str(config["name"]), folder, table)


def _stand_in() -> HeartSoundSet:
    records = []
    for seed, label in enumerate(label for label, n in _STAND_IN.items() for _ in range(n)):
        name = f"simulated_{seed:02}"
        signal, fs, annotation = simulate_heart_sounds(
            _STAND_IN_SECONDS, seed=seed, label=label, noise=0.01 * (1 + seed % 4)
        )
        opener = partial(Recording.from_array, signal, fs, name=name)
        records.append(HeartSoundRecord(name, name, label, annotation, opener))
    return HeartSoundSet("circor", True, tuple(records))
