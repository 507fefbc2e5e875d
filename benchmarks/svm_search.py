"""One generation of the genetic search: 32 settings fitted to 3,000 beats and validated."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn import config_context
from sklearn.metrics import cohen_kappa_score
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.harness import Job
from benchmarks.mitdb import CLASSES, feature_table, of_each_class
from ecg_torch.learn import SVM
from ecg_torch.search.genetic import decode_log
from ecg_torch.search.validation import Fold, score_settings
from ecg_torch.threads import map_threads

_KAPPA_TOLERANCE = 0.002  # two beats of 1,500


def prepare(data_root: Path, device: torch.device) -> Job:
    x, labels = feature_table(data_root)
    train, held = of_each_class(labels, 0, 500), of_each_class(labels, 500, 750)
    parts = (x[train], labels[train], x[held], labels[held])
    fold = Fold(*(part.to(device) for part in parts))
    x_train, y_train, x_held, y_held = (part.numpy() for part in parts)
    # A first generation, over the ranges of search=genetic.
    genes = torch.rand(2, 32, 8, generator=torch.Generator().manual_seed(0)) < 0.5
    settings = torch.stack([decode_log(genes[0], 3, 300), decode_log(genes[1], 0.3, 3) / 40], dim=1)

    def ours(svm: SVM) -> list[float]:
        svm.use_features(torch.ones_like(fold.x[0], dtype=torch.bool), [])
        return score_settings(svm, [fold], len(CLASSES), settings).tolist()

    def on_two_workers(predict: Callable[[float, float], np.ndarray]) -> list[float]:
        def kappa(setting: list[float]) -> float:
            with config_context(assume_finite=True):
                return cohen_kappa_score(y_held, predict(*setting))

        with threadpool_limits(1, "blas"):
            return map_threads(kappa, settings.tolist())

    def plain(c: float, gamma: float) -> np.ndarray:
        return SVC(C=c, gamma=gamma).fit(x_train, y_train).predict(x_held)

    def precomputed() -> list[float]:
        own, other = (euclidean_distances(a, x_train, squared=True) for a in (x_train, x_held))

        def predict(c: float, gamma: float) -> np.ndarray:
            model = SVC(C=c, kernel="precomputed").fit(np.exp(-gamma * own), y_train)
            return model.predict(np.exp(-gamma * other))

        return on_two_workers(predict)

    def torch_solver_facts() -> dict[str, Any]:
        started = time.perf_counter()
        kappas = ours(SVM(backend="torch"))
        seconds = time.perf_counter() - started
        _check(kappas, ours(SVM()))
        with _CountWaits() as waits:
            ours(SVM(backend="torch"))
        facts = {"seconds": round(seconds, 2), "host_synchronisations": waits.count}
        return {"torch_solver": {**facts, "steps": waits.steps}}

    return Job(
        peer="scikit-learn SVC",
        ours=lambda: ours(SVM()),
        theirs=lambda: on_two_workers(plain),
        check=_check,
        other_peers={"scikit-learn SVC, precomputed kernel": precomputed},
        facts=torch_solver_facts,
    )


def _check(ours: list[float], theirs: list[float]) -> None:
    np.testing.assert_allclose(ours, theirs, atol=_KAPPA_TOLERANCE)


class _CountWaits(TorchDispatchMode):
    """Counts the operations whose result, or whose result's size, the host must wait for."""

    count = steps = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(func.tags)
        if func is torch.ops.aten.index.Tensor:  # waits for a mask, but not for indices
            self.count += any(i is not None and i.dtype == torch.bool for i in args[1])
        else:
            self.count += bool(waits) or func is torch.ops.aten.bincount.default
        self.steps += func is torch.ops.aten.addcmul_.default
        return func(*args, **(kwargs or {}))
