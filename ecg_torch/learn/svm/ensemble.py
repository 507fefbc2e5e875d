"""SVMs on random subspaces of the features, under a majority vote."""

import copy
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.svm.machine import SVM, check_training_data, fit_together
from ecg_torch.learn.svm.multiclass import with_winner


class SubspaceEnsemble(nn.Module):
    """`size` copies of `member`, each on its own random share `subspace` of the features.

    Scores are the members' mean margins, which break ties; the majority's class comes first.
    """

    def __init__(self, member: SVM, *, size: int = 5, subspace: float = 0.8) -> None:
        super().__init__()
        if size < 1 or not 0 < subspace <= 1:
            raise EcgTorchError("An ensemble needs size >= 1 and a subspace above 0 and up to 1.")
        self.members = nn.ModuleList(copy.deepcopy(member) for _ in range(size))
        self.subspace = subspace

    @property
    def svms(self) -> list[SVM]:
        return [member for member in self.members if isinstance(member, SVM)]

    def choose_features(self, picks: Sequence[Tensor], groups: Sequence[Tensor], seed: int) -> None:
        """Give each member its own mask of features, or subspaces of the one that they share."""
        if len(picks) < len(self.svms):
            self.draw_subspaces(picks[0], groups, seed)
            return
        for svm, pick in zip(self.svms, picks, strict=True):
            svm.use_features(pick, groups)

    def draw_subspaces(self, features: Tensor, groups: Sequence[Tensor], seed: int) -> None:
        """Deal out the masked `features`, so that each is left out about equally often."""
        generator = torch.Generator().manual_seed(seed)
        offered = features.nonzero()[:, 0]
        deck = offered[torch.randperm(len(offered), generator=generator, device="cpu").to(offered)]
        count = max(1, round(self.subspace * len(offered)))
        for index, svm in enumerate(self.svms):
            chosen = deck.roll(index * len(deck) // len(self.members))[:count]
            svm.use_features(torch.zeros_like(features).index_fill(0, chosen, True), groups)

    def fit(
        self, x: Tensor, labels: Tensor, *, n_classes: int | None = None, seed: int = 0
    ) -> Self:
        """Fit all members as one batch. Subspaces are drawn by `seed` if there are none yet."""
        check_training_data(x, labels)
        if self.svms[0].masks.shape[-1] != x.shape[1]:
            self.draw_subspaces(torch.ones_like(x[0], dtype=torch.bool), [], seed)
        fit_together(self.svms, x, labels, n_classes or int(labels.max()) + 1)
        return self

    def forward(self, x: Tensor) -> Tensor:
        scores = torch.stack([member(x) for member in self.members])
        votes = (scores == scores.amax(dim=2, keepdim=True)).sum(dim=0)
        margins = scores.mean(dim=0)
        leaders = margins.where(votes == votes.amax(dim=1, keepdim=True), -torch.inf)
        return with_winner(margins, leaders.argmax(dim=1))
