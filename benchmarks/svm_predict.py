"""Label 100,000 beats with an SVM fitted to 4,500."""

from pathlib import Path

import numpy as np
import torch
from sklearn.svm import SVC

from benchmarks.harness import THREADS, Job
from benchmarks.mitdb import feature_table, of_each_class
from ecg_torch.learn import SVM
from ecg_torch.threads import map_threads

_C, _GAMMA = 20.0, 0.02
_LEAST_AGREEMENT = 0.999  # tied votes are broken differently


def prepare(data_root: Path, device: torch.device) -> Job:
    x, labels = feature_table(data_root)
    train, beats = of_each_class(labels, 0, 750), x[-100_000:].contiguous()
    ours = SVM(c=_C, gamma=_GAMMA).fit(x[train], labels[train]).to(device)
    theirs = SVC(C=_C, gamma=_GAMMA).fit(x[train].numpy(), labels[train].numpy())
    shares, beats = np.array_split(beats.double().numpy(), THREADS), beats.to(device)
    return Job(
        peer="scikit-learn SVC",
        ours=lambda: ours.predict(beats),
        theirs=lambda: np.concatenate(map_threads(theirs.predict, shares)),
        check=_check,
        references={
            "the bare matrix product": lambda: [
                (b @ ours.support.T)[0, 0].item() for b in beats.split(1024)
            ]
        },
    )


def _check(ours: torch.Tensor, theirs: np.ndarray) -> None:
    if (agreement := (ours.cpu().numpy() == theirs).mean()) < _LEAST_AGREEMENT:
        raise AssertionError(f"The labels agree on only {agreement:.2%} of the beats.")
