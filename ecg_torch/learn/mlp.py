"""A feed-forward net whose input and output sizes are settled by the data."""

import copy
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, linear

from ecg_torch.errors import EcgTorchError, check_choice

_ACTIVATIONS = {"tanh": torch.tanh, "sigmoid": torch.sigmoid, "relu": torch.relu}


class MLP(nn.Module):
    """Maps `(n, features)` to `(n, classes)` logits, once `initialise` has sized it."""

    def __init__(
        self,
        hidden: Sequence[int] = (10,),
        *,
        activation: Literal["tanh", "sigmoid", "relu"] = "tanh",
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        check_choice("activation", activation, _ACTIVATIONS)
        self.hidden = tuple(hidden)
        self.activation = activation
        self.dropout = dropout
        layers = range(len(self.hidden) + 1)
        self.weights = nn.ParameterList(nn.Parameter(torch.empty(0)) for _ in layers)
        self.biases = nn.ParameterList(nn.Parameter(torch.empty(0)) for _ in layers)

    def initialise(self, n_features: int, n_classes: int, seed: int) -> Self:
        generator = torch.Generator().manual_seed(seed)
        sizes = pairwise([n_features, *self.hidden, n_classes])
        for weight, bias, (inputs, outputs) in zip(self.weights, self.biases, sizes, strict=True):
            values = torch.empty(outputs, inputs, device="cpu")
            weight.data = nn.init.xavier_uniform_(values, generator=generator).to(weight)
            bias.data = bias.new_zeros(outputs)
        return self

    def forward(self, x: Tensor) -> Tensor:
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                x = dropout(_ACTIVATIONS[self.activation](x), self.dropout, self.training)
            x = linear(x, weight, bias)
        return x


class MLPEnsemble(nn.Module):
    """The mean logits of `size` nets that start from different weights.

    In training mode it returns `(n, classes, size)`, so that each net has a loss of its own.
    """

    def __init__(self, member: MLP, *, size: int = 3) -> None:
        super().__init__()
        if size < 1:
            raise EcgTorchError("An ensemble needs size >= 1.")
        self.nets = [copy.deepcopy(member) for _ in range(size)]
        self.members = nn.ModuleList(self.nets)

    def initialise(self, n_features: int, n_classes: int, seed: int) -> Self:
        for index, net in enumerate(self.nets):
            net.initialise(n_features, n_classes, seed * len(self.nets) + index)
        return self

    def absorb(self, others: Iterable[Any]) -> None:
        """Take in the nets of other ensembles."""
        self.nets += [net for other in others for net in other.nets]
        self.members = nn.ModuleList(self.nets)

    def forward(self, x: Tensor) -> Tensor:
        logits = torch.stack([net(x) for net in self.nets], dim=2)
        return logits if self.training else logits.mean(dim=2)
