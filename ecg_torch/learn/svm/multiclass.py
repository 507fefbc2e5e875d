"""Many classes as binary problems, and their decisions as class scores again."""

from itertools import combinations
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import linear

from ecg_torch.errors import EcgTorchError

Scheme = Literal["ovo", "ova"]
ClassWeight = Literal["balanced", "sqrt"] | None

UNSEEN_SCORE = -1e3


def code_matrix(labels: Tensor, n_classes: int, scheme: Scheme) -> Tensor:
    """`(problems, classes)` signs: one against one or against all, of the classes that occur."""
    present = labels.unique().tolist()
    if len(present) < 2:
        raise EcgTorchError(
            f"A classifier needs examples of at least two classes, but the training data has "
            f"{len(present)}. Add records that hold other classes."
        )
    pairs = list(combinations(present, 2))
    sides = pairs if scheme == "ovo" else [(label, present) for label in present]
    code = torch.zeros(len(sides), n_classes, device="cpu")
    for row, (positive, negative) in zip(code, sides, strict=True):
        row[negative] = -1
        row[positive] = 1
    return code.to(labels.device)


def class_costs(labels: Tensor, n_classes: int, class_weight: ClassWeight) -> Tensor:
    """A weight a class: equal, inverse to its count (`balanced`), or to that count's root."""
    counts = labels.bincount(minlength=n_classes).float()
    balanced = len(labels) / (counts > 0).sum() / counts.clamp(min=1)
    return balanced ** {None: 0.0, "sqrt": 0.5, "balanced": 1.0}[class_weight]


def class_margins(decisions: Tensor, code: Tensor, scheme: Scheme) -> Tensor:
    """From `(..., problems)` decisions to `(..., classes)`: how surely a class beats all others.

    A class that training never saw gets a margin that cannot win.
    """
    relevant = code > 0 if scheme == "ova" else code != 0
    # Each class's own problems, the last one repeated where classes differ in their number.
    width = 1 if scheme == "ova" else code.shape[1] - 1
    ranks = torch.arange(width, device=code.device)[:, None].minimum(relevant.sum(dim=0) - 1)
    own = relevant.int().argsort(dim=0, descending=True, stable=True).gather(0, ranks.clamp(min=0))
    signed = decisions.movedim(-1, 0)[own].movedim((0, 1), (-2, -1)) * code.gather(0, own)
    return signed.amin(dim=-2).where(relevant.any(dim=0), UNSEEN_SCORE)


def predicted_classes(decisions: Tensor, code: Tensor, scheme: Scheme) -> Tensor:
    """The class with most pairwise wins, with margins to break ties; or the largest margin."""
    if scheme == "ova":
        return class_margins(decisions, code, scheme).argmax(dim=-1)
    wins = (linear(decisions.sign(), code.T.contiguous()) + code.abs().sum(dim=0)) / 2
    total = linear(decisions, code.T.contiguous())
    return (wins + total / (3 * (total.abs() + 1))).argmax(dim=-1)


def class_scores(decisions: Tensor, code: Tensor, scheme: Scheme) -> Tensor:
    """Margins whose largest belongs to the predicted class."""
    margins = class_margins(decisions, code, scheme)
    return with_winner(margins, predicted_classes(decisions, code, scheme))


def with_winner(scores: Tensor, winner: Tensor) -> Tensor:
    """Lift each row's `winner` just above the other scores, where a vote overruled them."""
    index = winner[..., None]
    rival = scores.scatter(-1, index, -torch.inf).amax(dim=-1, keepdim=True)
    shortfall = (rival + 1e-3 - scores.gather(-1, index)).clamp(min=0)
    return scores.scatter_add(-1, index, shortfall.detach())
