"""Merge the votes of several leads, and settle detections that lie too close together."""

from collections.abc import Sequence

import torch
from torch import Tensor

_SAME_BEAT_S = 0.12
_TRUST_S = 4.0
_UNSEEN = -6.0  # the vote of a lead that has no candidate at a beat
_SUREST = 6.0
_FIRST_LEAD_WEIGHT = 1.25  # it wins where two leads are equally sure and disagree


def strongest_within(positions: Tensor, scores: Tensor, distance: float) -> Tensor:
    """Mark which sorted `positions` have no higher score, or earlier tie, within `distance`."""
    kept = torch.ones_like(positions, dtype=torch.bool)
    for shift in range(1, len(positions)):
        close = positions[shift:] - positions[:-shift] < distance
        if not close.any():
            break
        later_wins = scores[shift:] > scores[:-shift]
        kept[:-shift] &= ~(close & later_wins)
        kept[shift:] &= ~(close & ~later_wins)
    return kept


def fuse_leads(
    votes: Sequence[tuple[Tensor, Tensor]], rate: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Average each lead's `(peaks, log-odds)`, trusting a lead as far as it is sure nearby.

    Returns sorted peaks, their joint log-odds, and the lead that each peak is taken from: the
    first one that saw the beat, so that R stays on one lead for as long as it can.
    """
    peaks, own = (torch.cat(column) for column in zip(*votes, strict=True))
    source = torch.cat([torch.full_like(found, lead) for lead, (found, _) in enumerate(votes)])
    if len(votes) == 1 or not len(peaks):
        return peaks, own, source
    peaks, order = peaks.sort(stable=True)
    own, source = own[order], source[order]
    voters = [vote for vote in votes if len(vote[0])]
    opinions = torch.stack([_opinion(*vote, peaks, _SAME_BEAT_S * rate) for vote in voters])
    trust = torch.stack([_trust(*vote, peaks, _TRUST_S * rate) for vote in voters])
    trust[0] *= _FIRST_LEAD_WEIGHT
    joint = (trust * opinions).sum(dim=0) / trust.sum(dim=0)
    rank = torch.where(own > 0, 2 * _SUREST + len(votes) - source, own.clamp(min=-_SUREST))
    rank = rank + own.clamp(-_SUREST, _SUREST) / (4 * _SUREST)
    kept = strongest_within(peaks, rank.where(joint > 0, -torch.inf), _SAME_BEAT_S * rate + 1)
    return peaks[kept], joint[kept], source[kept]


def _opinion(peaks: Tensor, logits: Tensor, at: Tensor, distance: float) -> Tensor:
    right = torch.searchsorted(peaks, at)
    pair = torch.stack([right - 1, right]).clamp(0, len(peaks) - 1)
    seen = logits[pair].where((peaks[pair] - at).abs() <= distance, _UNSEEN)
    return seen.amax(dim=0).clamp(_UNSEEN, _SUREST)


def _trust(peaks: Tensor, logits: Tensor, at: Tensor, distance: float) -> Tensor:
    """High where a lead has beats and little doubt; near zero where it is dead or noisy."""
    belief = logits.double().sigmoid()
    shares = torch.stack([belief, belief * (1 - belief)])
    totals = torch.nn.functional.pad(shares.cumsum(dim=1), (1, 0))
    first, last = (torch.searchsorted(peaks, at + side * round(distance)) for side in (-1, 1))
    beats, doubt = totals[:, last] - totals[:, first]
    # A lead that has just died, or is yet to start, must not veto the others.
    middle = totals[0, torch.searchsorted(peaks, at)]
    alive = torch.minimum(middle - totals[0, first], totals[0, last] - middle).clamp(0.01, 1)
    return (alive * (beats + 0.01) / (doubt + 0.05 * beats + 0.05)).to(logits)
