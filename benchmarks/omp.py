"""Recover all blocks of one fetal record, compressed by half, with orthogonal matching pursuit."""

from pathlib import Path

import numpy as np
import torch
from sklearn.linear_model import orthogonal_mp_gram
from torch import Tensor

from benchmarks.harness import THREADS, Job
from benchmarks.workers import in_processes
from ecg_torch.data.record_set import open_database
from ecg_torch.pipelines.fetal.compressed import sensor_signal
from ecg_torch.sparse import OMP, CompressedSensing
from ecg_torch.threads import map_threads

_N_NONZERO = 32


def prepare(data_root: Path, device: torch.device) -> Job:
    database = open_database("cinc2013", root=data_root)
    recording, _ = database.load(database.records[0])
    codec = CompressedSensing()
    blocks = codec.compress(sensor_signal(recording.read(), recording.fs)).flatten(0, 1)
    matrix = codec.sensing @ codec.dictionary
    matrix = matrix / matrix.norm(dim=0)
    # scikit-learn stops early on small numbers, such as millivolts in float32.
    blocks = blocks / blocks.std(dim=1, keepdim=True)
    atoms, targets = matrix.numpy(), blocks.numpy()
    matrix, blocks, solver = matrix.to(device), blocks.to(device), OMP(_N_NONZERO)

    def pursue(share: np.ndarray) -> np.ndarray:
        gram, correlations = atoms.T @ atoms, atoms.T @ share.T
        return orthogonal_mp_gram(gram, correlations, n_nonzero_coefs=_N_NONZERO).T

    peer, shares = "scikit-learn orthogonal_mp_gram", np.array_split(targets, THREADS)
    on_processes = in_processes(pursue, shares)
    others = {
        f"{peer}, half a thread": lambda: np.concatenate(map_threads(pursue, shares)),
        f"{peer}, half a process": lambda: np.concatenate(on_processes()),
    }
    return Job(peer, lambda: solver(matrix, blocks), lambda: pursue(targets), _check, others)


def _check(ours: Tensor, theirs: np.ndarray) -> None:
    errors = np.linalg.norm(ours.cpu().numpy() - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    # Rounding may settle a near tie between two atoms either way.
    if np.mean(errors < 1e-3) < 0.99:
        raise AssertionError(f"Only {np.mean(errors < 1e-3):.1%} of the blocks agree.")
