"""A genetic algorithm on binary chromosomes."""

import math
from collections.abc import Callable, MutableMapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError

_TOURNAMENT = 3
_CROSSOVER_RATE = 0.9


class SearchResult(NamedTuple):
    """What `genetic_search` found.

    Attributes:
        best: The fittest chromosome, as `(n_bits,)` booleans.
        fitness: Its score.
        history: Each generation's best and mean fitness.
    """

    best: Tensor
    fitness: float
    history: list[tuple[float, float]]


def genetic_search(
    fitness: Callable[[Tensor], Sequence[float]],
    n_bits: int,
    *,
    population: int,
    generations: int,
    seed: int,
    elite: int = 2,
    density: float = 0.5,
    known: MutableMapping[str, float] | None = None,
    after_generation: Callable[[float], None] | None = None,
) -> SearchResult:
    """Maximise a function of bits, by tournaments, uniform crossover and mutation.

    Args:
        fitness: Scores a `(chromosomes, n_bits)` boolean batch. No chromosome is scored twice.
        n_bits: The length of a chromosome.
        population: The chromosomes in a generation.
        generations: Their number.
        seed: Of all draws.
        elite: How many of the fittest survive unchanged.
        density: The share of ones, at first and among mutated bits.
        known: Collects the scores. A search that is given them again replays to where it stopped.
        after_generation: Is called with each generation's best fitness.

    Returns:
        The `best` chromosome, its `fitness`, and the `history`.

    Examples:
        >>> count_ones = lambda chromosomes: chromosomes.sum(dim=1).tolist()
        >>> genetic_search(count_ones, 12, population=16, generations=25, seed=0).fitness
        12.0
    """
    evolution = Evolution(n_bits, population, generations, seed, elite, density, known)
    for _ in range(generations):
        unscored = evolution.unscored()
        evolution.advance(fitness(unscored) if len(unscored) else ())
        if after_generation is not None:
            after_generation(evolution.history[-1][0])
    return evolution.result()


class Evolution:
    """`genetic_search` a generation at a time, so that several searches can share their batches."""

    def __init__(
        self,
        n_bits: int,
        population: int,
        generations: int,
        seed: int,
        elite: int = 2,
        density: float = 0.5,
        known: MutableMapping[str, float] | None = None,
    ) -> None:
        if population <= elite or generations < 1:
            raise EcgTorchError(
                f"A genetic search needs population > {elite} and generations >= 1."
            )
        self.generations, self.elite, self.density = generations, elite, density
        self.random = np.random.default_rng(seed)
        self.known = {} if known is None else known
        self.chromosomes = self.random.random((population, n_bits)) < density
        self.history: list[tuple[float, float]] = []

    def unscored(self) -> Tensor:
        return torch.from_numpy(self.chromosomes[list(self._new().values())])

    def advance(self, values: Sequence[float]) -> None:
        """Take the scores of the `unscored` chromosomes, and breed the next generation."""
        self.known.update(zip(self._new(), map(float, values), strict=True))
        scores = np.array([self.known[key] for key in self._keys()])
        ranked = self.chromosomes = self.chromosomes[np.argsort(-scores, kind="stable")]
        self.history.append((float(scores.max()), float(scores.mean())))
        if len(self.history) < self.generations:
            count = len(ranked) - self.elite
            ranked[self.elite :] = _offspring(ranked, count, self.density, self.random)

    def result(self) -> SearchResult:
        return SearchResult(
            torch.from_numpy(self.chromosomes[0]), self.history[-1][0], self.history
        )

    def _keys(self) -> list[str]:
        return [np.packbits(chromosome).tobytes().hex() for chromosome in self.chromosomes]

    def _new(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self._keys()) if key not in self.known}


def decode_log(bits: Tensor, low: float, high: float) -> Tensor:
    """Read `(..., l)` bits as an integer d, and place it at d / (2^l - 1) on a log scale.

    >>> decode_log(torch.tensor([[0, 0], [1, 0], [1, 1]]), 1, 1000)
    tensor([   1.,  100., 1000.])
    """
    length = bits.shape[-1]
    place_values = 2.0 ** torch.arange(length - 1, -1, -1, device=bits.device).double()
    share = (bits.double() @ place_values) / (2**length - 1)
    return (math.log(low) + share * math.log(high / low)).exp().float()


def _offspring(
    ranked: np.ndarray, count: int, density: float, random: np.random.Generator
) -> np.ndarray:
    shape = (count, ranked.shape[1])
    mothers, fathers = ranked[
        random.integers(len(ranked), size=(2, count, _TOURNAMENT)).min(axis=2)
    ]
    crosses = random.random((count, 1)) < _CROSSOVER_RATE
    children = np.where(crosses & (random.random(shape) < 0.5), fathers, mothers)
    # Redrawing this many bits flips about one and a half, and keeps the density.
    redrawn = random.random(shape) * shape[1] * 2 * density * (1 - density) < 1.5
    return np.where(redrawn, random.random(shape) < density, children)
