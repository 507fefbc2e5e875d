"""Merge the votes of several leads, and settle detections that lie too close together."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.ragged import ROW, in_each_lead, join_positions, split_positions

SAME_BEAT_S = 0.12  # two leads' candidates this near are one beat
_TRUST_S = 4.0  # on each side, over which a lead's doubt is weighed
_SUREST = 6.0  # log-odds, either way. A lead without a candidate at a beat votes the lowest.
_LEAST_DOUBT = 0.05  # for each beat, so that no lead is trusted without bound
_FIRST_LEAD_WEIGHT = 1.25  # it wins where two leads are equally sure and disagree


def strongest_within(positions: Tensor, scores: Tensor, distance: float) -> Tensor:
    """Mark which sorted `positions` have no higher score, or earlier tie, within `distance`."""
    beyond = torch.searchsorted(positions, positions + math.ceil(distance))
    followers = beyond - 1 - torch.arange(len(positions), device=positions.device)
    if not len(positions) or (reach := int(followers.max())) < 1:
        return torch.ones_like(positions, dtype=torch.bool)
    places, rivals = (
        pad(x, (reach, reach), value=-ROW).unfold(0, len(x), 1) for x in (positions, scores)
    )
    is_close = (places - positions).abs() < distance
    by_earlier = is_close[:reach] & (rivals[:reach] >= scores)
    return ~(by_earlier | (is_close[-reach:] & (rivals[-reach:] > scores))).any(dim=0)


def fuse_leads(
    peaks: Tensor, logits: Tensor, leads: int, rate: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Average the log-odds of each recording's `leads`, trusting one as far as it is sure nearby.

    `peaks` are positions in all the leads. Returns positions in the recordings, their joint
    log-odds, and the lead that each is taken from: the first one that saw the beat, so that R stays
    on one lead for as long as it can.
    """
    if leads == 1 or not len(peaks):
        return peaks, logits, torch.zeros_like(peaks)
    row, sample = split_positions(peaks)
    merged, order = join_positions(row // leads, sample).sort(stable=True)
    own, source, asked = logits[order], row[order] % leads, in_each_lead(merged, leads)
    votes = torch.isin(split_positions(asked)[0], row.unique_consecutive())
    is_first = votes & (votes.cumsum(dim=0) == 1)
    trust = _trust(peaks, logits, asked, round(_TRUST_S * rate)) * votes
    trust = (trust * _FIRST_LEAD_WEIGHT).where(is_first, trust)
    opinions = _opinion(peaks, logits, asked, SAME_BEAT_S * rate)
    joint = (trust * opinions).sum(dim=0) / trust.sum(dim=0)
    rank = torch.where(own > 0, 2 * _SUREST + leads - source, own.clamp(min=-_SUREST))
    rank = rank + own.clamp(-_SUREST, _SUREST) / (4 * _SUREST)
    kept = strongest_within(merged, rank.where(joint > 0, -torch.inf), SAME_BEAT_S * rate + 1)
    return merged[kept], joint[kept], source[kept]


def _opinion(peaks: Tensor, logits: Tensor, at: Tensor, distance: float) -> Tensor:
    right = torch.searchsorted(peaks, at)
    pair = torch.stack([right - 1, right]).clamp(0, len(peaks) - 1)
    seen = logits[pair].where((peaks[pair] - at).abs() <= distance, -_SUREST)
    return seen.amax(dim=0).clamp(-_SUREST, _SUREST)


def _trust(peaks: Tensor, logits: Tensor, at: Tensor, reach: int) -> Tensor:
    """High where a lead has beats and little doubt; near zero where it is dead or noisy."""
    belief = logits.double().sigmoid()
    shares = torch.stack([belief, belief * (1 - belief)])
    totals = pad(shares.cumsum(dim=1), (1, 0))
    first, last = (torch.searchsorted(peaks, at + side * reach) for side in (-1, 1))
    beats, doubt = totals[:, last] - totals[:, first]
    # A lead that has just died, or is yet to start, must not veto the others.
    middle = totals[0, torch.searchsorted(peaks, at)]
    alive = torch.minimum(middle - totals[0, first], totals[0, last] - middle).clamp(0.01, 1)
    return (alive * (beats + 0.01) / (doubt + _LEAST_DOUBT * (beats + 1))).to(logits)
