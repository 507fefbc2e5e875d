"""Try learned kernel weights on left-out patients, and keep as much of them as helps there.

The weights that suit the training patients best favour kernels that tell those patients apart.
"""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.learn.svm.machine import fit_together
from ecg_torch.learn.svm.weighting import WeightLearner
from ecg_torch.metrics.paired import counts_by_patient, paired_scores
from ecg_torch.training.ecg.beats.classifier_fitting import svms_of
from ecg_torch.training.ecg.beats.table import Table
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings

_SHARES = (0.0, 0.5, 0.8, 1.0)  # of the learned weights in the mix; the rest is even


def try_learned_weights(
    run: Run,
    model: nn.Module,
    table: Table,
    folds: Sequence[int],
    classes: Sequence[str],
    fit: FitSettings,
) -> dict[str, Any]:
    """The `share` of the learned weights to keep, and the gain in `kappa` of each that was tried.

    It is that with the largest gain, of those whose 95% interval over patients lies above zero.
    """

    @torch.no_grad()
    def predictions(fold: int) -> Tensor:
        trial, rows = copy.deepcopy(model), table.rows_to_fit(fold)
        svms, fitted = svms_of(trial), (table.x[rows], table.labels[rows], len(classes))
        WeightLearner(svms, *fitted, fit.mkl_learning_rate).settle(fit.mkl_steps)
        learned, found = copy.deepcopy(trial.state_dict()), []
        for share in _SHARES:
            for key, logits in trial.named_parameters():
                logits.copy_(learned[key])
            shrink_weights(svms, share)
            fit_together(svms, *fitted)
            found.append(trial(table.x[table.rows_held_out(fold)]).argmax(dim=1))
        return torch.stack(found).cpu()

    predicted = torch.cat(run.map(predictions, folds, "Trying kernel weights"), dim=1)
    held = torch.cat([table.rows_held_out(fold).nonzero()[:, 0] for fold in folds])
    truth = (table.labels[held].cpu(), table.patients[held].cpu(), len(classes))
    even, *others = (counts_by_patient(each, *truth) for each in predicted)
    gains = [paired_scores(counts, even, classes)["kappa"] for counts in others]
    trials = [{"share": share, "kappa": x} for share, x in zip(_SHARES[1:], gains, strict=True)]
    helpful = [trial for trial in trials if trial["kappa"]["low"] > 0]
    best: Any = max(helpful, key=lambda trial: trial["kappa"]["gain"], default={"share": 0.0})
    return {"share": best["share"], "trials": trials}


@torch.no_grad()
def shrink_weights(svms: Sequence[Any], share: float) -> None:
    """Keep that share of each mix, and spread the rest evenly over the kernels in use."""
    for svm in svms if share < 1 else ():
        is_used = svm.masks.any(dim=1)
        svm.mix_logits.copy_((share * svm.mix + (1 - share) / is_used.sum()).log())
