"""Time and peak memory of the commands from the shell: python -m benchmarks.commands MODEL

MODEL is `builtin` or a checkpoint. The long recordings are the 48 MIT-BIH records end to end.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ecg_torch.data.databases import data_home
from ecg_torch.errors import EcgTorchError

_FS = 360
_ADC_PER_MV = 200
_MIB = 2**20


def main(model: str) -> None:
    data = data_home()
    day = day_of_ecg(data)
    labelled = ("--model", model)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        short = write_record(folder / "short", day[: 30 * _FS], 1)
        _report("warm-up", folder, "analyze", short, *labelled)
        _report("analyze, 30 s", folder, "analyze", short)
        _report("analyze --model, 30 s", folder, "analyze", short, *labelled)
        for days in (1, 10):
            long = write_record(folder / "long", day, days)
            _report(f"analyze --model, {24 * days} h", folder, "analyze", long, *labelled)
        sound = min((data / "circor/training_data").glob("*.wav"))
        for command, file in (("fetal", data / "cinc2013/a01.hea"), ("pcg", sound)):
            _report("warm-up", folder, command, file)
            _report(f"{command}, {file.name}", folder, command, file)


def day_of_ecg(data: Path) -> np.ndarray:
    if not (files := sorted((data / "mitdb").glob("*.dat"))):
        raise EcgTorchError(f"{data} lacks mitdb. Run `ecg-torch download mitdb`.")
    return np.concatenate([_first_lead(file) for file in files])


def _first_lead(file: Path) -> np.ndarray:
    """Decoded here, in format 212, since a child's peak memory starts from its parent's."""
    low, shared, _ = np.fromfile(file, np.uint8).reshape(-1, 3).T.astype(np.int16)
    return (low + (shared % 16) * 256 - 1024).astype("<i2")


def write_record(stem: Path, samples: np.ndarray, repeats: int) -> Path:
    with stem.with_suffix(".dat").open("wb") as file:
        for _ in range(repeats):
            samples.tofile(file)
    header = stem.with_suffix(".hea")
    header.write_text(
        f"{stem.name} 1 {_FS} {repeats * len(samples)}\n"
        f"{stem.name}.dat 16 {_ADC_PER_MV}/mV 12 0 0 0 0 MLII\n"
    )
    return header


def _report(name: str, folder: Path, *words: str | Path) -> None:
    out = Path(tempfile.mkdtemp(dir=folder))
    started = time.perf_counter()
    command = [sys.executable, "-m", "ecg_torch", *map(str, words), "--out", str(out)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        sys.exit(f"{name} failed.")
    report = next(out.glob("*.html")).stat().st_size / _MIB
    peak = usage.ru_maxrss / 1024  # Linux counts in KiB
    print(f"{name:28} {seconds:6.1f} s {peak:6.0f} MiB, report {report:.1f} MiB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
