"""Separate the four cleaned leads of every fetal record, from the same starting point."""

import warnings
from pathlib import Path

import numpy as np
import torch
from sklearn.decomposition import FastICA as ReferenceICA
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits
from torch import Tensor

from benchmarks.harness import Job
from benchmarks.workers import in_processes
from ecg_torch.data.record_set import open_database
from ecg_torch.detect.fetal.cleaning import clean_leads
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.learn.fastica import FastICA, whitening_matrix
from ecg_torch.threads import map_threads


def prepare(data_root: Path, device: torch.device) -> Job:
    database = open_database("cinc2013", root=data_root)
    recordings = [database.load(record)[0] for record in database.records]
    leads = torch.stack([clean_leads(fill_gaps(each.read()), each.fs) for each in recordings])
    leads = leads / leads.std(dim=(1, 2), keepdim=True)
    ica = FastICA()
    arrays = [record.T.numpy() for record in leads]
    starts = [_same_start(ica, record) for record in leads]
    batch = leads.to(device)

    def separate(index: int) -> np.ndarray:
        ica = ReferenceICA(whiten_solver="eigh", w_init=starts[index])
        return ica.fit_transform(arrays[index]).T

    def on_threads() -> list[np.ndarray]:
        with threadpool_limits(1, "blas"):
            return map_threads(separate, indices)

    warnings.simplefilter("ignore", ConvergenceWarning)
    peer, indices = "scikit-learn FastICA", range(len(arrays))
    others = {
        f"{peer}, a record a thread": on_threads,
        f"{peer}, a record a process": in_processes(separate, indices),
    }
    return Job(
        peer, lambda: ica(batch).sources, lambda: list(map(separate, indices)), _check, others
    )


def _same_start(ica: FastICA, record: Tensor) -> np.ndarray:
    """Our first unmixing matrix, in the coordinates of scikit-learn's own whitening."""
    fitted = ReferenceICA(whiten_solver="eigh", tol=1, random_state=0).fit(record.T.numpy())
    whitening = whitening_matrix(record - record.mean(dim=1, keepdim=True))
    unmixing = ica.initial_rotation(len(record)).float() @ whitening
    return unmixing.numpy() @ np.linalg.inv(fitted.whitening_ * record.shape[1] ** 0.5)


def _check(ours: Tensor, theirs: list[np.ndarray]) -> None:
    agreeing = 0
    for found, expected in zip(ours.cpu().numpy(), theirs, strict=True):
        correlation = np.corrcoef(found, expected)[: len(found), len(found) :]
        agreeing += np.abs(correlation).max(axis=1).min() > 0.999
    # With two nearly Gaussian sources the iteration wanders, and ends where rounding takes it.
    if agreeing < 0.9 * len(theirs):
        raise AssertionError(f"The sources of only {agreeing} of {len(theirs)} records agree.")
