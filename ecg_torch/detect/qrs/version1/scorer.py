"""Three small networks that decide which candidates are beats: by shape, then twice by context."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecg_torch.detect.qrs.version1 import candidates, context
from ecg_torch.detect.qrs.version1.candidates import Candidates, unit_complexes
from ecg_torch.detect.qrs.version1.context import Neighbours, compare_neighbours, context_features

_SHORTLIST_THRESHOLD = -4.5  # log-odds under which a candidate is not rescored
_SUMMARY = 16


class Shortlist(NamedTuple):
    """The candidates that are worth rescoring."""

    peaks: Tensor
    logits: Tensor
    summary: Tensor  # (features, candidates)
    neighbours: Neighbours


class CandidateScorer(nn.Module):
    """Gives log-odds that candidates are beats."""

    def __init__(self) -> None:
        super().__init__()
        self.morphology = _network(candidates.N_FEATURES, 64, 32, _SUMMARY)
        self.passes = nn.ModuleList(
            _network(_SUMMARY + candidates.N_LEVELS + context.N_FEATURES, 48, 24) for _ in range(2)
        )

    def forward(self, found: Candidates) -> tuple[Tensor, Tensor]:
        """Return the peaks of the plausible candidates, and their log-odds."""
        shortlist = self.shortlist(found)
        if shortlist is None:
            return found.peaks[:0], found.heights[:0]
        logits = shortlist.logits
        for network in self.passes:
            logits = network(pass_features(shortlist, logits))[:, 0]
        return shortlist.peaks, logits

    def shortlist(self, found: Candidates) -> Shortlist | None:
        hidden = self.morphology[:-1](found.features)
        logits = self.morphology[-1](hidden)[:, 0]
        kept = (logits > _SHORTLIST_THRESHOLD).nonzero()[:, 0]
        if not len(kept):
            return None
        peaks = found.peaks[kept]
        neighbours = compare_neighbours(peaks, found.heights[kept], unit_complexes(found, peaks))
        levels = found.features[:, -candidates.N_LEVELS :]
        summary = torch.cat([hidden[kept].clamp(max=8) / 2, levels[kept]], dim=1).T.contiguous()
        return Shortlist(peaks, logits[kept], summary, neighbours)


def pass_features(shortlist: Shortlist, logits: Tensor) -> Tensor:
    return torch.cat([shortlist.summary, context_features(shortlist.neighbours, logits)]).T


def _network(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs, device="cpu"), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers, nn.Linear(widths[-1], 1, device="cpu"))
