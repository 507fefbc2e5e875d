"""The settings that one member's first search for C and gamma scores, on its mix of kernels."""

import time
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import Job
from benchmarks.searches import check_kappas, on_device, peer_settings, real_searches
from ecg_torch.search.validation import score_settings

_GENERATIONS = 3


def prepare(data_root: Path, device: torch.device) -> Job:
    searches = real_searches(data_root)
    firsts = [generation[0] for generation in searches.members[:_GENERATIONS]]
    svm, settings = firsts[0][0], torch.cat([own for _, own in firsts])
    theirs = peer_settings(searches.tuning_fold, svm, settings)
    fold, svm = on_device(searches.tuning_fold, device), svm.to(device)

    def ours(backend: Any = "auto") -> list[float]:
        svm.backend = backend
        return score_settings(svm, [fold], searches.n_classes, settings).tolist()

    def torch_solver_facts() -> dict[str, Any]:
        started = time.perf_counter()
        kappas = ours("torch")
        seconds = time.perf_counter() - started
        check_kappas(kappas, ours())
        return {"candidates": len(settings), "torch_solver": {"seconds": round(seconds, 2)}}

    peer = "scikit-learn SVC, precomputed kernel"
    return Job(peer, ours, theirs, check_kappas, facts=torch_solver_facts)
