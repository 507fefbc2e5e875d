"""The main job's searches: a fifteenth of each generation's candidates, as the run drew them."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import Job
from benchmarks.searches import (
    check_kappas,
    on_device,
    peer_settings,
    peer_subsets,
    real_searches,
)
from ecg_torch.learn import SVM
from ecg_torch.search.validation import score_members, score_subsets

_EVERY = 15


def prepare(data_root: Path, device: torch.device) -> Job:
    searches = real_searches(data_root)
    subsets = [generation[::_EVERY] for generation in searches.subsets]
    members = [batch[number % len(batch)] for number, batch in enumerate(searches.members)]
    tunings = [peer_settings(searches.tuning_fold, *member) for member in members]
    selection, tuning = (
        on_device(f, device) for f in (searches.selection_fold, searches.tuning_fold)
    )
    members = [(svm.to(device), settings) for svm, settings in members]

    def ours() -> list[float]:
        scores = [
            score_subsets(SVM(), selection, searches.n_classes, each.to(device)) for each in subsets
        ]
        scores += [score_members([member], [tuning], searches.n_classes) for member in members]
        return torch.cat(scores).tolist()

    def theirs(precomputed: bool) -> list[float]:
        kappas = peer_subsets(searches.selection_fold, torch.cat(subsets), precomputed=precomputed)
        return kappas + [kappa for score in tunings for kappa in score()]

    def count_operations() -> dict[str, Any]:
        print("counting the operations of a whole run can take half an hour. ", end="", flush=True)
        command = [sys.executable, "-m", "benchmarks.device_operations", f"data.root={data_root}"]
        environment = {**os.environ, "THP_MEM_ALLOC_ENABLE": "1"}  # spares torch many page faults
        output = subprocess.check_output(command, env=environment, text=True)
        timed = sum(map(len, subsets)) + sum(len(settings) for _, settings in members)
        return {"candidates": timed, **json.loads(output.splitlines()[-1])}

    return Job(
        peer="scikit-learn SVC",
        ours=ours,
        theirs=partial(theirs, False),
        check=check_kappas,
        other_peers={"scikit-learn SVC, all kernels precomputed": partial(theirs, True)},
        facts=count_operations,
    )
