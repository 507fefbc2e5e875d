"""`classify` at another hospital, and its speed: python -m benchmarks.statements

The speed needs PTB-XL's records100, and counts the command's start and the reading of the files.
"""

import contextlib
import re
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.many_files import fill_with_ptbxl
from benchmarks.release import ROOT, run_in
from ecg_torch import classify
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data.databases import data_home

_FILES = 2000
# The words of LUDB's headers for those of PTB-XL's statements that at least four records have.
_IN_LUDB = {
    "AFIB": "Atrial fibrillation",
    "SBRAD": "Sinus bradycardia",
    "1AVB": "#I degree AV block",
    "CRBBB": "#Complete right bundle",
    "IRBBB": "Incomplete right bundle",
    "LAFB": "Left anterior hemiblock",
    "PVC": "Ventricular extrasystole",
    "PACE": "ventricular pacing",
    "LVH": "Left ventricular hypertrophy",
}


def at_another_hospital() -> None:
    headers = sorted((data_home() / "ludb").glob("*.hea"))
    read = [
        (x.read_text("latin-1"), found) for x, found in zip(headers, classify(headers), strict=True)
    ]
    usable, areas = [(text, found) for text, found in read if found.chances], []
    print(f"LUDB: {len(usable)} of {len(headers)} records got statements")
    for code, words in _IN_LUDB.items():
        truth = [bool(re.search(words, text)) for text, _ in usable]
        areas.append(roc_auc_score(truth, [found.chances[code] for _, found in usable]))
        print(f"    {code:6} {sum(truth):3} cases, AUC {areas[-1]:.3f}")
    print(f"    Mean AUC {np.mean(areas):.3f}", flush=True)


def speed() -> None:
    with tempfile.TemporaryDirectory() as name:
        inputs, run = Path(name, "inputs"), Path(name, "run")
        inputs.mkdir()
        fill_with_ptbxl(data_home(), inputs, _FILES)
        rows = (f"{number},{'ab'[number % 2]}" for number in range(320))
        Path(name, "labels.csv").write_text("\n".join(["file,label", *rows]))
        words = [f"data.root={inputs}", f"data.labels={name}/labels.csv", f"output_dir={run}"]
        with contextlib.redirect_stdout(None), warnings.catch_warnings(action="ignore"):
            run_experiment("train", ["experiment=recordings", "search=none", *words])
        for title, model in (("The built-in model", "builtin"), ("A trained model", run)):
            started, out = time.perf_counter(), tempfile.mkdtemp(dir=name)
            run_in(ROOT, "classify", str(inputs), f"--model={model}", f"--out={out}", "--no-report")
            print(f"{title}: {_FILES / (time.perf_counter() - started):.0f} ECGs a second")


if __name__ == "__main__":
    at_another_hospital()
    speed()
