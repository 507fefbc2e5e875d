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
    """The fittest chromosome, and each generation's best and mean fitness."""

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
    """Maximise `fitness`, which scores a `(chromosomes, n_bits)` boolean batch.

    The `elite` survive; the rest come from tournaments, uniform crossover and mutation. `density`
    is the share of ones, at first and among mutated bits. No chromosome is scored twice: `known`
    collects the scores, and a search that is given them again replays to where it stopped.

    >>> count_ones = lambda chromosomes: chromosomes.sum(dim=1).tolist()
    >>> genetic_search(count_ones, 12, population=16, generations=25, seed=0).fitness
    12.0
    """
    if population <= elite or generations < 1:
        raise EcgTorchError(f"A genetic search needs population > {elite} and generations >= 1.")
    random = np.random.default_rng(seed)
    known = {} if known is None else known
    chromosomes = random.random((population, n_bits)) < density
    history = []
    for generation in range(generations):
        keys = [np.packbits(chromosome).tobytes().hex() for chromosome in chromosomes]
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if new:
            values = fitness(torch.from_numpy(chromosomes[list(new.values())]))
            known.update(zip(new, map(float, values), strict=True))
        scores = np.array([known[key] for key in keys])
        chromosomes = chromosomes[np.argsort(-scores, kind="stable")]
        history.append((float(scores.max()), float(scores.mean())))
        if after_generation is not None:
            after_generation(history[-1][0])
        if generation < generations - 1:
            chromosomes[elite:] = _offspring(chromosomes, population - elite, density, random)
    return SearchResult(torch.from_numpy(chromosomes[0]), history[-1][0], history)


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
