"""The networks that give a resting ECG its statements, from any of the twelve leads."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu

from ecg_torch.detect.statements.codes import CODES, STATEMENTS
from ecg_torch.devices import full_precision
from ecg_torch.learn.calibration import ChanceCalibration
from ecg_torch.learn.dilated import FrameConv
from ecg_torch.learn.ensemble import Ensemble
from ecg_torch.learn.thresholds import Thresholds
from ecg_torch.standard_leads import LIMB_LEADS, TWELVE_LEADS

RATE = 100.0
CROP = 250  # samples. Short crops make many different examples of each record.
MEMBERS, WIDTH = 2, 32
# The leads with which the networks are calibrated and scored, from the most to the fewest.
LEAD_SETS = {
    "12 leads": TWELVE_LEADS,
    "limb leads": LIMB_LEADS,
    **{f"lead {lead}": (lead,) for lead in TWELVE_LEADS},
}
# After the statements, the networks also learn these. The patient's sex and age make the last layer
# tell of more than the statements, and each kind of statement helps its rare members.
AGES = (35, 50, 65, 78)
SWAPPED_ARMS = len(CODES)
N_OUTPUTS = len(CODES) + 2 + len(AGES) + len(STATEMENTS)
_GAIN, _KNEE_MV = 3.0, 1.1  # a P wave is about 0.5 then, and a tall QRS is compressed
_DILATIONS = (1, 3, 9)  # of the last blocks, which so see a second and more each way
_DROPOUT = 0.2
_FIRST_SHARE = 0.3  # of what a block adds, so that it starts near to doing nothing


class StatementNetwork(nn.Module):
    """Maps `(rows, 12, time)` mV at `RATE`, and a `(rows, 12)` mask of the leads that are there, to
    `(rows, N_OUTPUTS)` log-odds. Its layers have 2 to 5 times `width` channels."""

    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        widths, leads = [2 * width, 3 * width, 4 * width], len(TWELVE_LEADS)
        self.entry = _normed(leads, widths[0], 7, stride=2)
        self.absence = nn.Linear(leads, widths[0], device="cpu")
        nn.init.zeros_(self.absence.weight)
        layers: list[nn.Module] = []
        for narrow, wide in pairwise(widths):
            layers += [_Block(narrow, widths[0], 5), nn.ReLU(), _normed(narrow, wide, 3, stride=2)]
        layers += [_Block(widths[-1], widths[1], 3, step) for step in _DILATIONS]
        self.layers = nn.Sequential(*layers, nn.GELU(), _normed(widths[-1], 5 * width), nn.GELU())
        self.pooled = nn.BatchNorm1d(10 * width, device="cpu")
        self.dropout = nn.Dropout(_DROPOUT)
        self.head = nn.Linear(10 * width, N_OUTPUTS, device="cpu")

    def forward(self, signals: Tensor, is_there: Tensor) -> Tensor:
        features = self.last_layer(signals, is_there)
        with full_precision():
            return self.head(self.dropout(features))

    def last_layer(self, signals: Tensor, is_there: Tensor) -> Tensor:
        """The mean and the greatest value over time of each channel."""
        x = signals * is_there[..., None]
        x = _GAIN * x * (1 + x.abs() / _KNEE_MV).rsqrt()
        x = self.entry(x.mT.contiguous()[:, None].permute(0, 3, 1, 2))
        x = x + self.absence((~is_there).to(signals))[..., None, None]
        x = self.layers(x)[:, :, 0].to(signals.dtype)
        return self.pooled(torch.cat([x.mean(dim=2), x.max(dim=2).values], dim=1))


class _Block(nn.Module):
    def __init__(self, width: int, inner: int, taps: int, dilation: int = 1) -> None:
        super().__init__()
        self.first, self.second = _normed(width, inner, taps, dilation), _normed(inner, width)
        nn.init.constant_(self.second[1].weight, _FIRST_SHARE)  # type: ignore[arg-type]

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(gelu(self.first(gelu(x))))


def _normed(
    inputs: int, outputs: int, taps: int = 1, dilation: int = 1, *, stride: int = 1
) -> nn.Sequential:
    convolution = FrameConv(inputs, outputs, taps, dilation, stride=stride, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs, device="cpu"))


class StatementEnsemble(Ensemble):
    """With each statement's training `cases`, and its `test_auc` in each of the `LEAD_SETS`."""

    cases: Tensor
    test_auc: Tensor

    def __init__(self, members: int = MEMBERS, width: int = WIDTH) -> None:
        thresholds = Thresholds(
            likely=0.5,  # the chance from which a statement is made
            fewest_cases=100,  # in training; a rarer statement has about a dozen to be tested on
            swapped_arms=0.5,  # the chance from which that is warned of
        )
        networks = (StatementNetwork(width) for _ in range(members))
        super().__init__(networks, thresholds, ChanceCalibration(len(LEAD_SETS), len(CODES)))  # type: ignore[arg-type]
        self.register_buffer("cases", torch.zeros(len(CODES), device="cpu"))
        self.register_buffer("test_auc", torch.full_like(self.calibration.slopes, torch.nan))

    def log_odds(self, signals: Tensor, is_there: Tensor) -> Tensor:
        """Of rows of any length, before calibration. Crops are what the networks learned from, and
        the whole row shows what happens only once in it, so both count."""
        crops = crops_of(signals)
        each = is_there.repeat_interleave(crops.shape[1], dim=0)
        chances = self(crops.flatten(0, 1), each).unflatten(1, crops.shape[:2]).sigmoid()
        return (chances.mean(dim=(0, 2)).logit(1e-6) + self(signals, is_there).mean(dim=0)) / 2


def crops_of(signals: Tensor) -> Tensor:
    """`(rows, crops, leads, CROP)`, each of which overlaps the next by half."""
    return signals.unfold(2, min(CROP, signals.shape[2]), CROP // 2).transpose(1, 2)


def in_twelve_leads(signals: Tensor, leads: Sequence[str]) -> tuple[Tensor, Tensor]:
    """The networks' inputs from `(rows, leads, time)` with those names. Others are left out."""
    places = [leads.index(lead) if lead in leads else 0 for lead in TWELVE_LEADS]
    is_there = torch.tensor([lead in leads for lead in TWELVE_LEADS], device=signals.device)
    return signals[:, places], is_there.expand(len(signals), -1)


def lead_set_of(leads: Sequence[str]) -> int:
    """The number of the best of the `LEAD_SETS` that these leads hold."""
    return next(at for at, own in enumerate(LEAD_SETS.values()) if {*own} <= {*leads})
