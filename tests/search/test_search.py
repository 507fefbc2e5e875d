import numpy as np
import pytest
import torch
from sklearn.metrics import cohen_kappa_score, normalized_mutual_info_score
from sklearn.svm import SVC

from ecg_torch.learn import SVM
from ecg_torch.search import genetic_search, rank_features
from ecg_torch.search.grid import settings_grid
from ecg_torch.search.ranking import (
    class_correlation,
    normalised_mutual_information,
    quantile_bins,
)
from ecg_torch.search.validation import make_fold, score_settings, score_subsets

TARGET = torch.arange(24) % 3 == 0
SIZE = {"population": 16, "generations": 25}


def likeness(chromosomes):
    return (chromosomes == TARGET).sum(dim=1).tolist()


def table():
    labels = torch.arange(300) % 3
    x = torch.randn(300, 5, generator=torch.Generator().manual_seed(0))
    x[:, 3] += 3 * labels
    x[:, 1] += labels
    x[:, 4] = 1
    return x, labels


@pytest.mark.parametrize("seed", range(3))
def test_the_search_climbs_and_scores_no_chromosome_twice(seed):
    batches = []
    result = genetic_search(lambda b: batches.append(b) or likeness(b), 24, seed=seed, **SIZE)
    scored = torch.cat(batches)
    assert len(scored.unique(dim=0)) == len(scored)
    assert len(batches) <= SIZE["generations"]
    best = [top for top, _ in result.history]
    assert best == sorted(best)
    assert result.fitness == likeness(result.best[None])[0] >= 23


@pytest.mark.parametrize("calls_before_the_kill", [0, 1, 7])
def test_a_killed_search_resumes_to_the_same_result(calls_before_the_kill):
    known, allowed = {}, iter(range(calls_before_the_kill))
    with pytest.raises(StopIteration):
        genetic_search(lambda b: (next(allowed), likeness(b))[1], 24, seed=0, known=known, **SIZE)
    resumed = genetic_search(likeness, 24, seed=0, known=known, **SIZE)
    whole = genetic_search(likeness, 24, seed=0, **SIZE)
    assert resumed.best.equal(whole.best)
    assert resumed.history == whole.history


def test_filters_match_their_oracles():
    x, labels = table()
    expected = [normalized_mutual_info_score(labels, bins) for bins in quantile_bins(x)]
    np.testing.assert_allclose(normalised_mutual_information(x, labels), expected, atol=1e-5)
    pearson = max(abs(np.corrcoef(x[:, 3], labels == label)[0, 1]) for label in range(3))
    assert class_correlation(x, labels)[3].item() == pytest.approx(pearson, abs=1e-5)
    for criterion in ("nmi", "correlation"):
        assert rank_features(x, labels, criterion)[:2].tolist() == [3, 1]


def test_fitness_is_scikit_learns_kappa():
    x, labels = table()
    fitted = torch.arange(300) < 200
    fold, svm = make_fold(x, labels, fitted, ~fitted), SVM().fit(x, labels)
    grid = settings_grid([0.3, 10], [0.02, 0.4])
    for (c, gamma), kappa in zip(grid.tolist(), score_settings(svm, [fold], 3, grid), strict=True):
        theirs = SVC(C=c, gamma=gamma, break_ties=True).fit(x[:200], labels[:200]).predict(x[200:])
        assert kappa.item() == pytest.approx(cohen_kappa_score(labels[200:], theirs))
    noise, _, _, signal, constant = score_subsets(SVM(), fold, 3, torch.eye(5, dtype=torch.bool))
    assert max(noise, constant) < 0.2 < 0.7 < signal
