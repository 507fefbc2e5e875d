"""The likeliest path through two states, without a loop over its steps."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def likeliest_path(
    evidence: Tensor, switch: float, doublings: int, *, free_ends: bool = False
) -> Tensor:
    """Which steps lie in an episode, given each one's `(..., steps)` evidence for it.

    The start of an episode costs `switch`, and so does its end. Evidence is kept for
    `2 ** doublings` steps. With `free_ends`, one that reaches an end of the series is spared that
    cost, so that it can fill a short series. Steps of no evidence at an end then change nothing.
    """
    sides, start = (evidence, evidence.flip(-1)), 0 if free_ends else -switch
    before, after = (_carried(side, switch, doublings, start) for side in sides)
    return evidence + before + after.flip(-1) > 0


def _carried(evidence: Tensor, switch: float, doublings: int, start: float) -> Tensor:
    """Viterbi's message into each step: by how much the steps before it favour an episode.

    Each adds its evidence and clamps the sum to the cost of a switch. Such steps compose to one
    of the same form, so doubling their span replaces the loop over steps.
    """
    total = pad(evidence[..., :-1], (1, 0))
    low, high = torch.full_like(total, -switch), torch.full_like(total, switch)
    for span in (2**doubling for doubling in range(doublings)):
        first_total, first_low, first_high = (
            pad(x, (span, 0), value=value)[..., :-span]
            for x, value in ((total, 0), (low, -switch), (high, switch))
        )
        low, high = (first_low + total).clamp(low, high), (first_high + total).clamp(low, high)
        total = first_total + total
    return (total + start).clamp(low, high)
