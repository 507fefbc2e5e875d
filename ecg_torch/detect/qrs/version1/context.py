"""How a candidate fits the beats around it, in shape, size and rhythm.

Candidates run along the last axis of every table here, which makes sums over neighbours fast.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.version1.candidates import RATE
from ecg_torch.dsp.windows import banded_products

REACH = 16  # candidates on each side that serve as templates
_CLOSE = 3  # and those that are described one by one
_LONGEST_S = 20.0
N_FEATURES = 8 * _CLOSE + 19


class Neighbours(NamedTuple):
    """`(2 * REACH + 1, candidates)` comparisons with the others; the middle row is with itself."""

    seconds: Tensor
    log_ratio: Tensor
    correlation: Tensor
    likeness: Tensor  # near 1 only for the same shape at the same size
    within_reach: Tensor


def compare_neighbours(peaks: Tensor, heights: Tensor, complexes: Tensor) -> Neighbours:
    seconds = (_around(peaks, value=-(10**9)) - peaks).to(heights).abs_().div_(RATE)
    within_reach = (_LONGEST_S - seconds).clamp_(0, 1)
    within_reach[REACH] = 0
    log_height = heights.log()
    log_ratio = (_around(log_height) - log_height).clamp_(-3, 3).mul_(within_reach)
    correlation = banded_products(complexes, REACH).mul_(within_reach)
    likeness = log_ratio.abs().mul_(-2).add_(correlation, alpha=6).sub_(6).exp_()
    seconds.clamp_(0.05, _LONGEST_S)
    return Neighbours(seconds, log_ratio, correlation, likeness, within_reach)


def context_features(neighbours: Neighbours, logits: Tensor) -> Tensor:
    """Return `(N_FEATURES, candidates)`, given the current log-odds that each one is a beat."""
    seconds, log_ratio, correlation, likeness, within_reach = neighbours
    logits = logits.clamp(-8, 8)
    belief = _around(logits.sigmoid()) * within_reach
    total, agreement = belief.sum(dim=0) + 0.1, belief * correlation
    support = (belief * likeness).sum(dim=0)
    shape = [
        logits / 4,
        total / REACH,
        (support + 0.01).log() / 2,
        support / (likeness.sum(dim=0) + 0.1),
        agreement.sum(dim=0) / total,
        agreement.amax(dim=0),
        agreement.abs_().sum(dim=0) / total,
        (belief * log_ratio).sum(dim=0) / total,
    ]
    each = [
        part
        for side in (slice(REACH - _CLOSE, REACH), slice(REACH + 1, REACH + 1 + _CLOSE))
        for part in (belief[side], seconds[side].log(), log_ratio[side], correlation[side])
    ]
    return torch.cat([torch.stack(shape), *_rhythm(seconds, belief), *each])


def _rhythm(seconds: Tensor, belief: Tensor) -> list[Tensor]:
    """The distance to the three believed beats on each side, against the usual RR interval."""
    distance, share = (torch.stack([x[:REACH].flip(0), x[REACH + 1 :]]) for x in (seconds, belief))
    count = share.new_ones(REACH, REACH).tril() @ share
    # The distance at which the believed beats add up to a half, one and a half, and so on.
    reached = [(level - count).clamp_(min=0).sign_().sum(dim=1) for level in (0.5, 1.5, 2.5)]
    nth = distance.gather(1, torch.stack(reached, dim=1).long().clamp_(max=REACH - 1))
    first, later = nth[:, 0], nth.diff(dim=1).clamp_(min=0.2).flatten(0, 1)
    # Beats at rr, 2 rr, ... n rr lie rr * n * (n + 1) / 2 away in total.
    steps = (count[:, -1] * (count[:, -1] + 1)).sum(dim=0) / 2
    usual = (((distance * share).sum(dim=(0, 1)) + 0.4) / (steps + 0.5)).clamp(0.2, 3)
    ratios = (torch.cat([first, later, first.sum(dim=0)[None]]) / usual).log_().clamp_(-2, 2)
    return [usual.log()[None], first.log(), ratios[-1:].abs(), ratios]


def _around(x: Tensor, value: float = 0) -> Tensor:
    return pad(x, (REACH, REACH), value=value).unfold(0, len(x), 1)
