"""RMSSD against that of the annotated normal beats: python -m benchmarks.hrv_agreement [DATABASE]

Needs NeuroKit, from the dev extra.
"""

import sys
import warnings

import neurokit2
import numpy as np
import torch
from tqdm import tqdm

from ecg_torch import analyze
from ecg_torch.data import AnnotatedRecord, open_database
from ecg_torch.data.ecg.beat_times import in_rhythm
from ecg_torch.features import rmssd

_TOLERANCE, _FEWEST_PAIRS = 0.2, 300


def annotated_rmssd(record: AnnotatedRecord) -> float | None:
    fibrillation, flutter = (
        in_rhythm(record.samples.numpy(), record.rhythms, name) for name in ("AFIB", "AFL")
    )
    in_af = torch.from_numpy(fibrillation | flutter)
    is_normal = torch.tensor([symbol in "NLR" for symbol in record.symbols]) & ~in_af
    nn_ms = (1000 * record.samples.diff() / record.fs).where(
        is_normal[1:] & is_normal[:-1], torch.nan
    )
    return float(rmssd(nn_ms)) if nn_ms.diff().isfinite().sum() > _FEWEST_PAIRS else None


def neurokit_rmssd(record: AnnotatedRecord) -> float:
    with warnings.catch_warnings(action="ignore"):
        lead = neurokit2.ecg_clean(record.signal[0].numpy(), record.fs)
        peaks = neurokit2.ecg_peaks(lead, record.fs, correct_artifacts=True)[1]["ECG_R_Peaks"]
    return float(rmssd(torch.from_numpy(1000 * np.diff(peaks) / record.fs)))


def main(name: str = "svdb") -> None:
    database, ratios = open_database(name), []
    if database.simulated:
        sys.exit(f"This needs the real {name}: ecg-torch download {name}")
    for record in map(database.load, tqdm(database.records, disable=None)):
        if truth := annotated_rmssd(record):
            results = (analyze(record.signal, record.fs, model=m) for m in ("builtin", None))
            ours = [result.hrv["rmssd_ms"] if result.hrv else None for result in results]
            ratios.append(np.array([*ours, neurokit_rmssd(record)], dtype=float) / truth)
    titles = ("The built-in model", "No model", "NeuroKit, correcting artefacts")
    for title, own in zip(titles, np.array(ratios).T, strict=True):
        low, high = (own < 1 - _TOLERANCE).sum(), (own > 1 + _TOLERANCE).sum()
        print(
            f"{title}: within {_TOLERANCE:.0%} in {(abs(own - 1) <= _TOLERANCE).sum()} of "
            f"{len(own)}; {low} lower, {high} higher, {np.isnan(own).sum()} withheld"
        )


if __name__ == "__main__":
    main(*sys.argv[1:2])
