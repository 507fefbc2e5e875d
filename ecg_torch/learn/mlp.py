"""A feed-forward net whose input and output sizes are settled by the data."""

import copy
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, linear

from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.learn.ensemble import Ensemble

_ACTIVATIONS = {"tanh": torch.tanh, "sigmoid": torch.sigmoid, "relu": torch.relu}


class MLP(nn.Module):
    """A feed-forward net, which `initialise` sizes.

    Args:
        hidden: The units of each hidden layer.
        activation: Of the hidden layers.
        dropout: The share of hidden units left out in training.
    """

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
        """Size the layers, and draw their weights.

        Args:
            n_features: The width of the input.
            n_classes: The width of the output.
            seed: Of the weights.

        Returns:
            This module.
        """
        generator = torch.Generator().manual_seed(seed)
        sizes = pairwise([n_features, *self.hidden, n_classes])
        for weight, bias, (inputs, outputs) in zip(self.weights, self.biases, sizes, strict=True):
            values = torch.empty(outputs, inputs, device="cpu")
            weight.data = nn.init.xavier_uniform_(values, generator=generator).to(weight)
            bias.data = bias.new_zeros(outputs)
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Score rows.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, classes)` logits.
        """
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                x = dropout(_ACTIVATIONS[self.activation](x), self.dropout, self.training)
            x = linear(x, weight, bias)
        return x


class MLPEnsemble(Ensemble):
    """The mean of nets that start from different weights.

    Args:
        member: The net to copy.
        size: The number of copies.
    """

    def __init__(self, member: MLP, *, size: int = 3) -> None:
        if size < 1:
            raise EcgTorchError("An ensemble needs size >= 1.")
        super().__init__(copy.deepcopy(member) for _ in range(size))

    @property
    def nets(self) -> list[MLP]:
        """The members."""
        return list(self.members)

    def initialise(self, n_features: int, n_classes: int, seed: int) -> Self:
        """Size the layers, and draw their weights.

        Args:
            n_features: The width of the input.
            n_classes: The width of the output.
            seed: Of the weights.

        Returns:
            This module.
        """
        for index, net in enumerate(self.nets):
            net.initialise(n_features, n_classes, seed * len(self.nets) + index)
        return self

    def absorb(self, others: Iterable[Any]) -> None:
        """Take in more nets.

        Args:
            others: Ensembles of the same shape.
        """
        self.members.extend([net for other in others for net in other.nets])

    def forward(self, x: Tensor) -> Tensor:
        """Score rows.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, classes)` logits. In training mode they are `(rows, classes, size)`, so that
            each net has a loss of its own.
        """
        logits = super().forward(x).movedim(0, 2).contiguous()
        return logits if self.training else logits.mean(dim=2)
