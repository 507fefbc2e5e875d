"""The outer loops around the fit: which features, and which C and gamma.

Scores are saved after each batch. A repeated run replays its searches from them.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import torch
from torch import Tensor

from ecg_torch.io.checkpoints.tensor_files import load_tensors, save_tensors
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.search.genetic import Evolution, SearchResult, decode_log
from ecg_torch.search.grid import settings_grid
from ecg_torch.search.validation import Fold, score_members, score_settings, score_subsets
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import SearchSettings

# Kappa given up for each feature, and for each one beyond the number asked for.
_FEATURE_COST = 1e-5
_EXCESS_FEATURE_COST = 5e-4
_GRID_BATCH = 16  # settings that are scored, and saved, together
_DENSEST = 0.9  # of the features in a first subset, so that the subsets still differ

Fitness = Callable[[Sequence[int], Tensor], Tensor]  # of each row, given the member that it is for


def search_features(
    run: Run,
    members: int,
    like: SVM,
    fold: Fold,
    n_classes: int,
    count: int,
    search: SearchSettings,
) -> dict[str, SearchResult]:
    """For each member, pick about `count` of the fold's columns, for an SVM `like` this one."""

    def fitness(_members: Sequence[int], subsets: Tensor) -> Tensor:
        sizes = subsets.sum(dim=1)
        cost = _FEATURE_COST * sizes + _EXCESS_FEATURE_COST * (sizes - count).clamp(min=0)
        return score_subsets(like, fold, n_classes, subsets) - cost - (sizes == 0).double()

    width = fold.x.shape[1]
    sizes = (search.selection_population, search.selection_generations)
    return _evolve(run, "selection", members, fitness, width, *sizes, min(count / width, _DENSEST))


def tune_genetically(
    run: Run,
    name: str,
    svms: Sequence[SVM],
    folds: list[Fold],
    n_classes: int,
    search: SearchSettings,
) -> dict[str, SearchResult]:
    """Set each SVM's C and gamma to the fittest found between their least and greatest values."""

    def score(members: Sequence[int], settings: Tensor) -> Tensor:
        counts = Counter(members)
        each = zip(counts, settings.split(list(counts.values())), strict=True)
        return score_members([(svms[member], own) for member, own in each], folds, n_classes)

    best, results = search_settings(run, name, len(svms), score, search)
    for svm, own in zip(svms, best, strict=True):
        svm.settings.copy_(own)
    return results


def search_settings(
    run: Run, name: str, members: int, score: Fitness, search: SearchSettings
) -> tuple[list[Tensor], dict[str, SearchResult]]:
    """Each member's fittest C and gamma, by a `score` of rows of those two; and its search."""

    def decode(bits: Tensor) -> Tensor:
        genes = zip(bits.chunk(2, dim=-1), (search.c, search.gamma), strict=True)
        return torch.stack([decode_log(g, min(span), max(span)) for g, span in genes], dim=-1)

    def fitness(owners: Sequence[int], bits: Tensor) -> Tensor:
        return score(owners, decode(bits))

    sizes = (search.population, search.generations)
    results = _evolve(run, name, members, fitness, 2 * search.bits, *sizes)
    return [decode(result.best) for result in results.values()], results


def tune_on_grid(
    run: Run, name: str, svm: SVM, folds: list[Fold], n_classes: int, search: SearchSettings
) -> None:
    def fitness(_members: Sequence[int], settings: Tensor) -> Tensor:
        return score_settings(svm, folds, n_classes, settings)

    gammas = search.gamma if set(svm.kinds) != {"linear"} else [1.0]  # would only rescale C
    grid, known = settings_grid(search.c, gammas), _load_scores(run, name)
    with run.progress(name, len(grid)) as bar:
        for start in range(0, len(grid), _GRID_BATCH):
            batch = grid[start : start + _GRID_BATCH]
            if str(start) not in known:
                scores = _score(run, fitness, [(0, row) for row in batch])
                known.update({str(start + row): score for row, score in enumerate(scores)})
                _save_scores(run, name, known)
            bar.update(len(batch))
    svm.settings.copy_(grid[int(max(known, key=known.__getitem__))])


def _evolve(
    run: Run,
    name: str,
    members: int,
    fitness: Fitness,
    n_bits: int,
    population: int,
    generations: int,
    density: float = 0.5,
) -> dict[str, SearchResult]:
    """A search for each member. They go in step, so that a generation of all is one batch."""
    known, searches = _load_scores(run, name), {}
    for title in (f"{name}_{member + 1}" for member in range(members)):
        seed, own = run.seed + zlib.crc32(title.encode()), known.setdefault(title, {})
        searches[title] = Evolution(
            n_bits, population, generations, seed, density=density, known=own
        )
    with run.progress(name, generations) as bar:
        for _ in range(generations):
            batches = [search.unscored() for search in searches.values()]
            candidates = [(member, row) for member, batch in enumerate(batches) for row in batch]
            scores = iter(_score(run, fitness, candidates) if candidates else ())
            for search, batch in zip(searches.values(), batches, strict=True):
                search.advance(list(islice(scores, len(batch))))
            _save_scores(run, name, known)
            best = max(search.history[-1][0] for search in searches.values())
            bar.set_postfix(fitness=f"{best:.4f}", refresh=False)
            bar.update()
    for title, search in searches.items():
        for generation, (best, mean) in enumerate(search.history):
            run.log({f"{title}/best": best, f"{title}/mean": mean}, generation)
    return {title: search.result() for title, search in searches.items()}


def _score(run: Run, fitness: Fitness, candidates: Sequence[tuple[int, Tensor]]) -> list[float]:
    """Each rank scores its share of the candidates as one batch."""

    def score(mine: Sequence[tuple[int, Tensor]]) -> list[float]:
        members, rows = zip(*mine, strict=True)
        return fitness(members, torch.stack(rows).to(run.device)).tolist()

    return run.ranks.share(score, candidates)


def _load_scores(run: Run, name: str) -> dict[str, Any]:
    path = run.resume_path(name)
    return run.ranks.from_main(lambda: load_tensors(path) if path.exists() else {})


def _save_scores(run: Run, name: str, known: dict[str, Any]) -> None:
    run.ranks.from_main(lambda: save_tensors(known, run.resume_path(name)))
