"""The contract for classifiers: a module from `(rows, features)` to `(rows, classes)` scores.

It learns in one of two ways:

- `fit(x, labels)`, which is also given `n_classes` and `seed` if it takes them.
- By gradient, if it has parameters and no `fit`. `initialise(n_features, n_classes, seed)`, if it
  is there, sizes them first, and takes precedence over `fit`.

Two hooks are optional. `svms` lists kernel machines whose weights, C and gamma are to be tuned.
`choose_features(picks, groups, seed)` receives a mask of the features that each search picked, and
one of each extractor's.
"""

import inspect
from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.pipelines.ecg.beats.classifier import is_net
from ecg_torch.training.ecg.beats.net_training import NetTraining
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings


def check_classifier(model: Any) -> None:
    if not isinstance(model, nn.Module) or not (hasattr(model, "fit") or is_net(model)):
        raise EcgTorchError(
            f"{type(model).__name__} cannot classify. Choose model=svm, mkl, ensemble, mlp "
            "or knn, or a scikit-learn classifier, or give your torch.nn.Module a method "
            "fit(x, labels), or parameters to train."
        )
    if not is_net(model) and len(_fit_parameters(model)) < 2:
        raise EcgTorchError(
            f"{type(model).__name__}.fit takes no labels. Give it the form fit(x, labels)."
        )


def svms_of(model: nn.Module) -> Sequence[SVM]:
    return getattr(model, "svms", ())


def fit_classifier(
    run: Run, model: Any, x: Tensor, labels: Tensor, n_classes: int, name: str, fit: FitSettings
) -> None:
    if not is_net(model):
        offered = {"n_classes": n_classes, "seed": run.seed}
        taken = _fit_parameters(model)
        with run.progress(name, 1):
            model.fit(x, labels, **{key: offered[key] for key in offered if key in taken})
        return
    if hasattr(model, "initialise"):
        model.initialise(x.shape[1], n_classes, run.seed)
    else:
        model(x[:2])  # sizes lazy layers
    training = NetTraining(
        [model], lambda rows, dtype: model(x[rows].to(dtype)), labels, n_classes, fit, name
    )
    training.run_on(run, fit.epochs)


def _fit_parameters(model: Any) -> list[str]:
    return list(inspect.signature(model.fit).parameters)
