"""How a candidate fits the beats around it, in shape, size and rhythm."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.candidates import RATE

REACH = 16  # candidates on each side that serve as templates
_CLOSE = 3  # and those that are described one by one
_LONGEST_S = 20.0
N_FEATURES = 8 * _CLOSE + 19


class Neighbours(NamedTuple):
    """`(candidates, 2 * REACH + 1)` comparisons with the others; the middle column is itself."""

    seconds: Tensor
    log_ratio: Tensor
    correlation: Tensor
    likeness: Tensor  # near 1 only for the same shape at the same size
    within_reach: Tensor


def compare_neighbours(peaks: Tensor, heights: Tensor, complexes: Tensor) -> Neighbours:
    spaced = _around(peaks, value=-(10**9)) - peaks[:, None]
    seconds = (spaced.to(heights) / RATE).abs()
    within_reach = (seconds < _LONGEST_S).to(heights)
    within_reach[:, REACH] = 0
    log_height = heights.log()
    log_ratio = (_around(log_height) - log_height[:, None]).clamp_(-3, 3) * within_reach
    correlation = _banded_products(complexes) * within_reach
    likeness = (6 * (correlation - 1) - 2 * log_ratio.abs()).exp_()
    return Neighbours(
        seconds.clamp_(0.05, _LONGEST_S), log_ratio, correlation, likeness, within_reach
    )


def context_features(neighbours: Neighbours, logits: Tensor) -> Tensor:
    """Describe each candidate, given the current log-odds that each one is a beat."""
    seconds, log_ratio, correlation, likeness, within_reach = neighbours
    logits = logits.clamp(-8, 8)
    belief = _around(logits.sigmoid()) * within_reach
    total = belief.sum(dim=1) + 0.1
    support, kin = (belief * likeness).sum(dim=1), likeness.sum(dim=1)
    shape = [
        logits / 4,
        total / REACH,
        (support + 0.01).log() / 2,
        support / (kin + 0.1),
        (belief * correlation).sum(dim=1) / total,
        (belief * correlation.abs()).sum(dim=1) / total,
        (belief * correlation).amax(dim=1),
        (belief * log_ratio).sum(dim=1) / total,
    ]
    close = [*range(REACH - _CLOSE, REACH), *range(REACH + 1, REACH + _CLOSE + 1)]
    each = [belief[:, close], seconds[:, close].log(), log_ratio[:, close], correlation[:, close]]
    return torch.cat([torch.stack(shape + _rhythm(seconds, belief), dim=1), *each], dim=1)


def _rhythm(seconds: Tensor, belief: Tensor) -> list[Tensor]:
    """The expected distance to the two beats on each side, against the usual RR interval."""
    gaps, sides = [], []
    for side in (slice(None, REACH), slice(REACH + 1, None)):
        distance, share = seconds[:, side], belief[:, side]
        if side.start is None:
            distance, share = distance.flip(1), share.flip(1)
        count = share.cumsum(dim=1)
        # The distance at which the believed beats add up to a half, one and a half, and so on.
        reached = [(count < level).sum(dim=1, keepdim=True) for level in (0.5, 1.5, 2.5)]
        first, second, third = distance.gather(1, torch.cat(reached, 1).clamp(max=REACH - 1)).T
        gaps += [first, (second - first).clamp(min=0.2), (third - second).clamp(min=0.2)]
        sides.append(((distance * share).sum(dim=1), count[:, -1]))
    # Beats at rr, 2 rr, ... n rr lie rr * n * (n + 1) / 2 away in total.
    steps = sum(count * (count + 1) / 2 for _, count in sides)
    usual = ((sides[0][0] + sides[1][0] + 0.4) / (steps + 0.5)).clamp(0.2, 3)
    ratios = [(gap / usual).log().clamp(-2, 2) for gap in (*gaps, gaps[0] + gaps[3])]
    return [usual.log(), gaps[0].log(), gaps[3].log(), ratios[-1].abs(), *ratios]


def _around(x: Tensor, value: float = 0) -> Tensor:
    return pad(x, (REACH, REACH), value=value).unfold(0, 2 * REACH + 1, 1)


def _banded_products(rows: Tensor) -> Tensor:
    """Dot products of each row with the `REACH` rows on either side, as block products."""
    spare = -len(rows) % REACH
    padded = pad(rows, (0, 0, REACH, REACH + spare))
    blocks = padded[REACH:-REACH].unflatten(0, (-1, REACH)) @ padded.unfold(0, 3 * REACH, REACH)
    band = pad(blocks.flatten(1), (0, REACH)).unflatten(1, (REACH, -1))[..., : 2 * REACH + 1]
    return band.flatten(0, 1)[: len(rows)]
