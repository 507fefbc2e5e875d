"""The outer loops around the fit: which features, and which C and gamma.

Scores are saved after each batch. A repeated run replays its searches from them.
"""

import zlib
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ecg_torch.io.checkpoints.tensor_files import load_tensors, save_tensors
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.search.genetic import SearchResult, decode_log, genetic_search
from ecg_torch.search.grid import settings_grid
from ecg_torch.search.validation import Fold, score_settings, score_subsets
from ecg_torch.training.run import Run
from ecg_torch.training.schema import SearchSettings

# Kappa given up for each feature, and for each one beyond the number asked for.
_FEATURE_COST = 1e-5
_EXCESS_FEATURE_COST = 5e-4
_GRID_BATCH = 16


def search_features(
    run: Run, name: str, like: SVM, fold: Fold, n_classes: int, count: int, search: SearchSettings
) -> SearchResult:
    """Pick about `count` of the fold's columns, for an SVM `like` this one."""

    def fitness(subsets: Tensor) -> Tensor:
        sizes = subsets.sum(dim=1)
        cost = _FEATURE_COST * sizes + _EXCESS_FEATURE_COST * (sizes - count).clamp(min=0)
        return score_subsets(like, fold, n_classes, subsets) - cost - (sizes == 0).double()

    width = fold.x.shape[1]
    sizes = (search.selection_population, search.selection_generations)
    return _evolve(run, name, fitness, width, *sizes, density=min(count / width, 0.9))


def tune_genetically(
    run: Run, name: str, svm: SVM, folds: list[Fold], n_classes: int, search: SearchSettings
) -> SearchResult:
    """Set the SVM's C and gamma to the fittest found between their least and greatest values."""

    def decode(bits: Tensor) -> Tensor:
        genes = zip(bits.chunk(2, dim=-1), (search.c, search.gamma), strict=True)
        return torch.stack([decode_log(g, min(span), max(span)) for g, span in genes], dim=-1)

    def fitness(bits: Tensor) -> Tensor:
        return score_settings(svm, folds, n_classes, decode(bits))

    result = _evolve(run, name, fitness, 2 * search.bits, search.population, search.generations)
    svm.settings.copy_(decode(result.best))
    return result


def tune_on_grid(
    run: Run, name: str, svm: SVM, folds: list[Fold], n_classes: int, search: SearchSettings
) -> None:
    gammas = search.gamma if set(svm.kinds) != {"linear"} else [1.0]  # would only rescale C
    grid, known = settings_grid(search.c, gammas), _load_scores(run, name)
    with run.progress(name, len(grid)) as bar:
        for start in range(0, len(grid), _GRID_BATCH):
            batch = grid[start : start + _GRID_BATCH]
            if str(start) not in known:
                scores = _score(run, partial(score_settings, svm, folds, n_classes), batch)
                known.update({str(start + row): score for row, score in enumerate(scores)})
                _save_scores(run, name, known)
            bar.update(len(batch))
    svm.settings.copy_(grid[int(max(known, key=known.__getitem__))])


def _evolve(
    run: Run,
    name: str,
    fitness: Callable[[Tensor], Tensor],
    n_bits: int,
    population: int,
    generations: int,
    density: float = 0.5,
) -> SearchResult:
    known = _load_scores(run, name)
    with run.progress(name, generations) as bar:

        def after_generation(best: float) -> None:
            _save_scores(run, name, known)
            bar.set_postfix(fitness=f"{best:.4f}", refresh=False)
            bar.update()

        result = genetic_search(
            partial(_score, run, fitness),
            n_bits,
            population=population,
            generations=generations,
            seed=run.seed + zlib.crc32(name.encode()),
            density=density,
            known=known,
            after_generation=after_generation,
        )
    for generation, (best, mean) in enumerate(result.history):
        run.log({f"{name}/best": best, f"{name}/mean": mean}, generation)
    return result


def _score(run: Run, fitness: Callable[[Tensor], Tensor], candidates: Tensor) -> list[float]:
    """Each rank scores its share of the candidates as one batch."""
    return run.ranks.share(
        lambda mine: fitness(torch.stack(list(mine)).to(run.device)).tolist(), candidates.unbind()
    )


def _load_scores(run: Run, name: str) -> dict[str, float]:
    path = run.resume_path(name)
    return run.ranks.from_main(lambda: load_tensors(path) if path.exists() else {})


def _save_scores(run: Run, name: str, known: dict[str, float]) -> None:
    run.ranks.from_main(lambda: save_tensors(known, run.resume_path(name)))
