"""Learned kernel weights on whole recordings: python -m benchmarks.recordings [KEY=VALUE ...]

For each statement, `experiment=recordings` gets 320 records of PTB-XL's fold 10, a quarter of which
have it. A random forest on the same features and folds is the baseline.
"""

import contextlib
import sys
import tempfile
import warnings

import numpy as np

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data.databases import data_home
from ecg_torch.data.ecg.ptbxl import read_ptbxl

_STATEMENTS = ("IMI", "ASMI", "IRBBB", "LVH", "AFIB", "LAFB", "1AVB", "NDT")
_RECORDS, _CASES, _FOLD = 320, 80, 10
_FOREST = [
    "baseline._target_=sklearn.ensemble.RandomForestClassifier",
    "~baseline.kernel",
    "+baseline.n_estimators=300",
]


def main(overrides: list[str]) -> None:
    table = {x: y for x, y in read_ptbxl(data_home() / "ptbxl").items() if y.fold == _FOLD}
    print("Statement  Learned   Even  Forest  Most weight on")
    areas = []
    for code in _STATEMENTS:
        drawn = np.random.default_rng(0).permutation([*table])
        cases = [name for name in drawn if code in table[name].statements][:_CASES]
        others = [name for name in drawn if code not in table[name].statements]
        records = ",".join([*cases, *others][:_RECORDS])
        words = ["experiment=recordings", "data=ptbxl", f"data.records=[{records}]", *_FOREST]
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.redirect_stdout(None),
            warnings.catch_warnings(action="ignore"),
        ):
            more = [f"data.classes={code}", *overrides, f"output_dir={folder}"]
            metrics = run_experiment("train", [*words, *more])
        test, weights = metrics["test"], metrics["fit"]["lead_weights"]
        areas.append([test["auc"], *(test["beside"][name]["auc"] for name in ("even", "baseline"))])
        leads = sorted(weights, key=weights.get, reverse=True)[:2]
        print(f"{code:9}", *(f"{area:7.3f}" for area in areas[-1]), "", *leads, flush=True)
    print(f"{'Mean':9}", *(f"{area:7.3f}" for area in np.mean(areas, axis=0)))


if __name__ == "__main__":
    main(sys.argv[1:])
