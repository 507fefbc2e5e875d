"""A folder of ten-second ECGs with twelve leads, without reports.

`python -m benchmarks.many_files` only counts what a GPU would launch for one and for a full batch.
"""

import json
import shutil
import subprocess
import sys
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import Job
from benchmarks.release import beside_the_release
from ecg_torch.data.databases import data_home
from ecg_torch.errors import EcgTorchError

_FILES, _BATCH = 400, 256


def prepare(data: Path, device: torch.device) -> Job:
    return beside_the_release(
        partial(fill_with_ptbxl, data), device, "--no-report", facts=_count_apart
    )


def _headers(data: Path, count: int) -> list[Path]:
    """PTB-XL's first records. If there are too few, they repeat."""
    if not (found := sorted((data / "ptbxl/records100").glob("*/*.hea"))):
        raise EcgTorchError(f"This needs PTB-XL's records100 under {data / 'ptbxl'}.")
    return list(islice(cycle(found), count))


def fill_with_ptbxl(data: Path, folder: Path, count: int = _FILES) -> None:
    for number, header in enumerate(_headers(data, count)):
        (folder / f"{number}.hea").write_text(header.read_text().replace(header.stem, str(number)))
        shutil.copyfile(header.with_suffix(".dat"), folder / f"{number}.dat")


def _count_apart() -> dict[str, Any]:
    return json.loads(subprocess.check_output([sys.executable, "-m", __name__]))


def _count() -> dict[str, int]:
    """The model is on the device already, so that moving it there flatters neither count."""
    from benchmarks.second_device import second_device
    from ecg_torch.io import read_leads
    from ecg_torch.pipelines import BeatAnalyzer, RhythmPipeline

    recordings, counts = list(map(read_leads, _headers(data_home(), _BATCH))), {}
    with second_device() as device:
        analyzer = BeatAnalyzer(model=RhythmPipeline.builtin()).to(device.device)
        for size in (1, _BATCH):
            device.operations = device.waits = 0
            analyzer.analyze_many(recordings[:size])
            counts[f"device_operations_for_{size}"] = device.operations
            counts[f"host_synchronisations_for_{size}"] = device.waits
    return counts


if __name__ == "__main__":
    print(json.dumps(_count()))
