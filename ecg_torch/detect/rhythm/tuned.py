"""Copies of the networks over beats that tell a user's own classes, beside the originals."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.detect.rhythm.beat_sequence import BeatSequence
from ecg_torch.detect.rhythm.decisions import Decisions
from ecg_torch.detect.rhythm.sequence import ARTEFACT, CLASSES, N_OUTPUTS, SequenceNetwork


class TunedNetworks(nn.Module):
    """Maps a batch of `BeatSequence` to the `(batch, beats, classes)` mean chances of its members.

    `aami` has the AAMI class of each class. A member's `head` gives their logits.
    """

    def __init__(self, members: Sequence[SequenceNetwork], aami: Sequence[str]) -> None:
        super().__init__()
        self.members: Any = nn.ModuleList(members)
        self.aami = tuple(aami)
        for member in members:
            member.head = nn.Linear(member.head.in_features, len(aami), device="cpu")

    def forward(self, beats: BeatSequence, weights: Tensor) -> Tensor:
        logits = [member.head(member.embed(beats, weights)) for member in self.members]
        return torch.stack(logits).to(beats.timing).softmax(dim=-1).mean(dim=0)

    def class_chances(self, chances: Tensor, is_atrial: Tensor) -> Tensor:
        """As `decisions.class_chances`, where this module's chances follow the originals'."""
        artefact, own = chances[:, ARTEFACT, None], chances[:, N_OUTPUTS:]
        if "N" not in self.aami:
            return own
        own = own * (1 - artefact)
        moved = own * self._mask("S", own) * is_atrial[:, None]
        is_normal = torch.arange(len(self.aami), device=own.device) == self.aami.index("N")
        return own - moved + (moved.sum(dim=1, keepdim=True) + artefact) * is_normal

    def relabelled(self, decided: Decisions, chances: Tensor) -> Decisions:
        """The rhythms stay those of the originals. Where the two disagree on V, its chance is
        middling, so that a tachycardia that this module has forgotten still gets a warning."""
        own = self.class_chances(chances, decided.in_af | decided.in_flutter)
        (best, labels), v_chance = own.max(dim=1), decided.v_chance
        if "N" in self.aami:
            best = best - chances[:, ARTEFACT] * (labels == self.aami.index("N"))
        if "V" in self.aami:
            v_chance = (
                chances[:, CLASSES.index("V")] + (own * self._mask("V", own)).sum(dim=1)
            ) / 2
        return decided._replace(labels=labels, confidence=best.clamp(0, 1), v_chance=v_chance)

    def _mask(self, aami: str, like: Tensor) -> Tensor:
        return like.new_tensor([own == aami for own in self.aami])
