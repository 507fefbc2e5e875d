"""Turn a classifier's scores into labels and probabilities."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, one_hot

_DECISION_SHARPNESS = 3.0  # softens the count of labels, so that a few beats cannot sway it
_DECISION_PRIOR = 1e-3  # the F1 that a preference of 1 must gain, which keeps them finite
_IMPOSSIBLE = 500.0  # this far under the best score


class Calibration(nn.Module):
    """A softmax with a fitted slope, and an offset a class that undoes class weights.

    The label is the class whose score plus `preferences` is largest.
    """

    slope: Tensor
    offsets: Tensor
    preferences: Tensor

    def __init__(self, n_classes: int) -> None:
        super().__init__()
        self.register_buffer("slope", torch.ones(()))
        self.register_buffer("offsets", torch.zeros(n_classes))
        self.register_buffer("preferences", torch.zeros(n_classes))

    def fit(self, scores: Tensor, labels: Tensor, *, with_offsets: bool = True) -> None:
        """Maximise the likelihood of held-out `labels`. Offsets adopt their mix of classes."""

        def loss(values: Tensor) -> Tensor:
            logits = scores * values[0].exp() + values[1:] * with_offsets
            total = cross_entropy(logits, labels, reduction="sum")
            # A unit normal prior keeps the fit finite when all held-out beats are right.
            return (total + values.square().sum() / 2) / max(1, len(labels))

        scores, labels = scores.detach().cpu().double(), labels.cpu()  # too small for a GPU
        # A row of a class that its model never saw would flatten the slope to nothing.
        is_possible = scores.amax(dim=1) - scores.gather(1, labels[:, None])[:, 0] < _IMPOSSIBLE
        scores, labels = scores[is_possible], labels[is_possible]
        values = _minimise(loss, scores.new_zeros(1 + scores.shape[1]))
        self.slope.copy_(values[0].exp())
        self.offsets.copy_(values[1:])

    def tune_decisions(self, scores: Tensor, labels: Tensor, tunable: Tensor) -> None:
        """Set `preferences` for the best mean F1 of the `tunable` classes on held-out `labels`.

        The other classes get the mean of their preferences, which is zero.
        """
        scores, labels, tunable = scores.detach().cpu().double(), labels.cpu(), tunable.cpu()
        slope, truth = self.slope.cpu(), one_hot(labels, scores.shape[1]).to(scores)

        def centred(values: Tensor) -> Tensor:
            return (values - values[tunable].mean()).where(tunable, 0)

        def loss(values: Tensor) -> Tensor:
            called = (_DECISION_SHARPNESS * slope * (scores + centred(values))).softmax(dim=1)
            f1 = 2 * (called * truth).sum(dim=0) / ((called + truth).sum(dim=0) + 1)
            return _DECISION_PRIOR * values.square().sum() - f1[tunable].sum()

        self.preferences.copy_(centred(_minimise(loss, torch.zeros_like(scores[0]))))

    def decide(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's label, and the chance that it is right."""
        labels = (scores + self.preferences).argmax(dim=1)
        return labels, self(scores).gather(1, labels[:, None])[:, 0]

    def forward(self, scores: Tensor) -> Tensor:
        return (scores * self.slope + self.offsets).softmax(dim=-1)


def _minimise(loss: Callable[[Tensor], Tensor], start: Tensor) -> Tensor:
    values = start.requires_grad_()
    optimiser = torch.optim.LBFGS([values], max_iter=100, line_search_fn="strong_wolfe")

    def step() -> Tensor:
        optimiser.zero_grad()
        value = loss(values)
        value.backward()
        return value

    optimiser.step(step)
    return values.detach()


class ChanceCalibration(nn.Module):
    """Platt's scaling of each of several scores that say yes or no on their own."""

    slopes: Tensor
    offsets: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("slopes", torch.ones(shape, device="cpu"))
        self.register_buffer("offsets", torch.zeros(shape, device="cpu"))

    def fit(self, scores: Tensor, truth: Tensor, firmness: float) -> None:
        """To held-out `(rows, *shape)` scores. A normal prior with that inverse variance holds the
        logarithm of each slope, and the mean score's shift, near to zero."""
        scores, truth = scores.detach().cpu().double(), truth.cpu().double().expand(scores.shape)
        # Turning about the mean of those that have the class leaves the offset little to undo.
        pivots = (scores * truth).sum(dim=0) / truth.sum(dim=0).clamp(min=1)

        def loss(values: Tensor) -> Tensor:
            logits = (scores - pivots) * values[0].exp() + pivots + values[1]
            total = binary_cross_entropy_with_logits(logits, truth, reduction="sum")
            return total + firmness * values.square().sum() / 2

        with torch.enable_grad():
            log_slopes, shifts = _minimise(loss, scores.new_zeros(2, *scores.shape[1:]))
        self.slopes.copy_(log_slopes.exp())
        self.offsets.copy_(shifts + pivots * (1 - log_slopes.exp()))

    def forward(self, scores: Tensor) -> Tensor:
        return (scores * self.slopes + self.offsets).sigmoid()
