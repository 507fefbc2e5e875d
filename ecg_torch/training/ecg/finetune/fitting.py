"""Tune each network without some patients, and keep as much of the change as helps on those.

A network that is tuned to a few patients forgets some of what thousands taught it. Weights part of
the way between the old and the new ones mostly do better than either.
"""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from ecg_torch.data.folds import deal_folds
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule
from ecg_torch.training.ecg.builtin.batches import Batches
from ecg_torch.training.ecg.builtin.objective import Example
from ecg_torch.training.ecg.finetune.objective import squared_error, tuning_loss
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.runs.run import Run

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the way from the old weights to the new
_FEWEST_PATIENTS = 4  # to spare some for validation
_VALIDATED_BEATS = 12_000  # for each network


def tune(
    run: Run, starts: Sequence[nn.Module], examples: Sequence[Example], data: BeatDataModule
) -> tuple[list[nn.Module], dict[str, Any]]:
    """The tuned networks, the `share` of the change that they keep, and each share's `errors`."""
    left_out = _left_out(data, len(starts))

    def fit(number: int) -> tuple[nn.Module, list[float]]:
        start, batches = starts[number], Batches(examples, left_out[number])
        name = f"network_{number + 1}"
        tuned = fit_network(run, copy.deepcopy(start), batches, tuning_loss, name)
        held = [each for each in examples if not each.patients.isdisjoint(left_out[number])]
        return tuned, _errors(run, start, tuned, held) if held else []

    networks, errors = zip(*run.map_fits(fit, range(len(starts))), strict=True)
    if not any(errors):
        return list(networks), {"share": 1.0, "errors": {}}
    mean = np.mean([own for own in errors if own], axis=0)
    share = _SHARES[mean.argmin()]
    kept = [_between(*pair, share) for pair in zip(starts, networks, strict=True)]
    return kept, {
        "share": share,
        "errors": dict(zip(map(str, _SHARES), mean.tolist(), strict=True)),
    }


def _left_out(data: BeatDataModule, count: int) -> list[Collection[str]]:
    """The records that each network does not see."""
    names, n_classes = data.training.names, len(data.protocol.classes)
    patients = [str(data.patient_numbers[name]) for name in names]
    if len(set(patients)) < _FEWEST_PATIENTS or count < 2:
        return [()] * count
    counts = [np.bincount(data.labels[name] + 1, minlength=n_classes + 1)[1:] for name in names]
    folds = deal_folds(patients, count, counts=counts, seed=data.run.seed)
    dealt = [(name, folds[patient]) for name, patient in zip(names, patients, strict=True)]
    return [{name for name, fold in dealt if fold == number} for number in range(count)]


@torch.no_grad()
def _errors(run: Run, start: nn.Module, tuned: nn.Module, held: Sequence[Example]) -> list[float]:
    drawn = Batches(held, ())(_VALIDATED_BEATS, np.random.default_rng(run.seed))
    batch = [x.to(run.device) for x in drawn]
    return [float(squared_error(_between(start, tuned, share), *batch)) for share in _SHARES]


def _between(start: nn.Module, tuned: nn.Module, share: float) -> Any:
    network, new = copy.deepcopy(start), tuned.state_dict()
    network.load_state_dict({key: x.lerp(new[key], share) for key, x in start.state_dict().items()})
    return network
