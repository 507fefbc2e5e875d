"""Turn a classifier's scores into probabilities."""

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

_PRIOR_STRENGTH = 1.0  # keeps the fit finite when the held-out beats are all right


class Calibration(nn.Module):
    """A softmax with a fitted slope, and an offset a class that undoes class weights."""

    slope: Tensor
    offsets: Tensor

    def __init__(self, n_classes: int) -> None:
        super().__init__()
        self.register_buffer("slope", torch.ones(()))
        self.register_buffer("offsets", torch.zeros(n_classes))

    def fit(self, scores: Tensor, labels: Tensor) -> None:
        """Maximise the likelihood of held-out `labels`."""
        scores = scores.detach().double()
        values = scores.new_zeros(1 + scores.shape[1], requires_grad=True)
        optimiser = torch.optim.LBFGS([values], max_iter=100, line_search_fn="strong_wolfe")

        def objective() -> Tensor:
            optimiser.zero_grad()
            loss = cross_entropy(scores * values[0].exp() + values[1:], labels, reduction="sum")
            loss = (loss + _PRIOR_STRENGTH * values.square().sum() / 2) / len(labels)
            loss.backward()
            return loss

        optimiser.step(objective)
        self.slope.copy_(values.detach()[0].exp())
        self.offsets.copy_(values.detach()[1:])

    def forward(self, scores: Tensor) -> Tensor:
        return (scores * self.slope + self.offsets).softmax(dim=-1)
