"""What the networks of statements learn from: varied crops, often with only some of the leads."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ecg_torch.detect.statements.network import CROP, RATE, SWAPPED_ARMS
from ecg_torch.standard_leads import LIMB_LEADS, TWELVE_LEADS

_LONG_CROP, _LONG_SHARE = 800, 0.1  # of the batches, so that whole records are not strange
# Of the crops: those with lead I alone, with the limb leads, and with any leads by chance.
_LEAD_I_SHARE, _LIMB_SHARE, _CHANCE_SHARE = 0.04, 0.04, 0.22
_SWAPPED_SHARE = 0.02  # of the crops have the electrodes of the arms exchanged
_SWAPPED_ORDER = (0, 2, 1, 4, 3, *range(5, len(TWELVE_LEADS)))  # and lead I is inverted
_GAIN_SPREAD, _LEAD_GAIN_SPREAD = 0.06, 0.05  # of the logarithm; voltages are criteria here
_WANDER_MV, _HIGHEST_WANDER_HZ = 0.06, 0.6


class Crops:
    """Draws from `(records, 12, time)` signals, and their `(records, N_OUTPUTS)` targets."""

    def __init__(self, signals: Tensor, targets: Tensor, seed: int) -> None:
        self.signals, self.targets, self.seed = signals, targets, seed

    def __call__(self, seconds: float, rng: Generator) -> tuple[Tensor, ...]:
        # The members get the same generator, and must not see the same batches.
        rng = np.random.default_rng([self.seed, int(rng.integers(2**32))])
        count, length = max(2, round(seconds * RATE / CROP)), CROP
        if rng.random() < _LONG_SHARE:
            count, length = max(2, count // 2), _LONG_CROP
        rows = torch.from_numpy(rng.integers(len(self.signals), size=count))
        starts = torch.from_numpy(rng.integers(self.signals.shape[2] - length + 1, size=count))
        x, targets = self.signals.unfold(2, length, 1)[rows, :, starts].float(), self.targets[rows]
        is_there = _some_leads(count, rng)
        is_swapped = torch.from_numpy(rng.random(count) < _SWAPPED_SHARE) & is_there.all(dim=1)
        x[is_swapped] = x[is_swapped][:, _SWAPPED_ORDER]
        x[is_swapped, 0] *= -1
        targets[:, SWAPPED_ARMS] = is_swapped
        return _varied(x, rng), is_there, targets.float()


def statement_loss(network: nn.Module, x: Tensor, is_there: Tensor, targets: Tensor) -> Tensor:
    log_odds = network(x, is_there)
    return binary_cross_entropy_with_logits(log_odds, targets, reduction="sum") / len(x)


def _some_leads(count: int, rng: Generator) -> Tensor:
    kind = np.searchsorted(
        np.cumsum([_LEAD_I_SHARE, _LIMB_SHARE, _CHANCE_SHARE]), rng.random(count)
    )
    leads = np.arange(len(TWELVE_LEADS))
    by_chance = rng.random((count, len(leads))) < rng.random((count, 1)) ** 0.8
    by_chance |= leads == rng.integers(len(leads), size=(count, 1))
    options = [leads == 0, leads < len(LIMB_LEADS), by_chance, leads >= 0]
    return torch.from_numpy(np.choose(kind[:, None], options))


def _varied(x: Tensor, rng: Generator) -> Tensor:
    count, leads, length = x.shape
    gains = rng.normal(0, _GAIN_SPREAD, (count, 1, 1))
    gains = np.exp(gains + rng.normal(0, _LEAD_GAIN_SPREAD, (count, leads, 1)))
    hertz, phases = rng.random((2, count, 1, 1))
    turns = _HIGHEST_WANDER_HZ * hertz * np.arange(length) / RATE + phases
    parts = (gains, rng.normal(0, _WANDER_MV, (count, leads, 1)), np.sin(2 * math.pi * turns))
    gain, size, wander = (torch.from_numpy(part).float() for part in parts)
    return (x * gain).addcmul_(size, wander)
