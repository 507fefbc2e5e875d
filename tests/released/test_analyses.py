"""Through `analyze`, a stored checkpoint must answer no worse than it did in its own release.

`analyses/<commit>.json` is never rewritten. To add one, run this file with that release imported:
python tests/released/test_analyses.py COMMIT FORMAT_VERSION
"""

import json
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, sosfilt

from ecg_torch import analyze, load_checkpoint
from ecg_torch.data import simulate_ecg

HERE = Path(__file__).parent
THEN = {
    (release.stem, run, record): counts
    for release in sorted(HERE.glob("analyses/*.json"))
    for run, by_record in json.loads(release.read_text()).items()
    for record, counts in by_record.items()
}
RECORDS = ("simulated", "simulated with noise", "mitdb/233", "nstdb/118e06", "nstdb/118e00")
FS, FROM_S, TO_S = 360, 240, 720  # the stress test's noise comes at 300 s, two minutes in four
AAMI = {symbol: group[0] for group in ("NLRejB", "SAaJn", "VEr", "F", "Q/f") for symbol in group}


@cache
def annotated(record, folder):
    """A lead, and the samples and the symbols of its beats."""
    if folder is not None:
        path, span = str(folder / Path(record).name), (FROM_S * FS, TO_S * FS)
        marks = wfdb.rdann(path, "atr", *span, shift_samps=True)
        is_beat = np.isin(marks.symbol, list(AAMI))
        lead = wfdb.rdrecord(path, *span).p_signal[:, 0]
        return lead, marks.sample[is_beat], np.array(marks.symbol)[is_beat]
    ecg = simulate_ecg(180, FS, seed=5, beat_mix={"N": 8, "V": 1, "A": 1})
    lead = ecg.signal[0].numpy().astype(float)
    if "noise" in record:
        white = np.random.default_rng(0).normal(size=len(lead))
        noise = sosfilt(butter(2, [2, 15], "bandpass", fs=FS, output="sos"), white)
        lead += noise / noise.std() * np.repeat([0, 0.1, 0, 0.25, 0, 0.5], 30 * FS)
    return lead, ecg.samples.numpy(), np.array(ecg.symbols)


def count(run, record, folder):
    """The beats that are given rightly, those that are false or mislabelled, and the false Vs."""
    lead, samples, symbols = annotated(record, folder)
    role = "detector" if "qrs" in run else "model"
    found = analyze(lead, FS, **{role: HERE / "checkpoints" / run})
    distances = np.abs(found.samples.numpy()[:, None] - samples)
    true = np.array([AAMI[symbol] for symbol in symbols])[distances.argmin(axis=1)]
    given = np.array([AAMI[label] for label in found.labels]) if found.labels else true
    is_right = (distances.min(axis=1) < 0.15 * FS) & (given == true)
    counts = {"right": is_right, "wrong": ~is_right, "false_v": ~is_right & (given == "V")}
    return {name: int(mask.sum()) for name, mask in counts.items()}


@pytest.mark.parametrize(("release", "run", "record"), THEN)
def test_a_stored_checkpoint_answers_no_worse(release, run, record, real_data):
    then = THEN[release, run, record]
    now = count(run, record, real_data(record.split("/")[0]) if "/" in record else None)
    given, given_then = (each["right"] + each["wrong"] for each in (now, then))
    assert now["wrong"] / given <= then["wrong"] / given_then + 0.02
    # It may skip more than it did only where a third of its answers were wrong.
    lost, mended = then["right"] - now["right"], max(0, then["wrong"] - now["wrong"])
    assert lost <= 2 * mended + 0.02 * given_then
    assert now["false_v"] <= then["false_v"] + 2


if __name__ == "__main__":
    data, rows = Path(os.environ["ECG_TORCH_DATA"]), []
    for path in sorted(HERE.glob(f"checkpoints/v{sys.argv[2]}/*/")):
        if "qrs" in path.name or hasattr(load_checkpoint(path).model, "label"):
            run = f"{path.parent.name}/{path.name}"
            folders = {name: data / name.split("/")[0] if "/" in name else None for name in RECORDS}
            counts = {name: count(run, name, folder) for name, folder in folders.items()}
            rows.append(f"  {json.dumps(run)}: {json.dumps(counts)}")
    (HERE / "analyses").mkdir(exist_ok=True)
    with (HERE / f"analyses/{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(rows) + "\n}\n")
