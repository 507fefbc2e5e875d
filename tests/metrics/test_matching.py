import numpy as np
import pytest
import torch
from wfdb.processing import compare_annotations

from ecg_torch.metrics.matching import BeatMatch, match_beats


@pytest.mark.parametrize("seed", range(10))
def test_counts_agree_with_wfdb(seed):
    rng = np.random.default_rng(seed)
    reference = rng.integers(150, 400, 300).cumsum()
    kept = reference[rng.random(300) < 0.9]
    extra = rng.integers(reference[-1], size=40)
    detected = np.unique([*(kept + rng.integers(-70, 71, len(kept))), *extra])
    metric = BeatMatch(0.15)
    metric.update(torch.from_numpy(detected), torch.from_numpy(reference), 360)
    ours = metric.compute()
    theirs = compare_annotations(reference, detected, 55)  # its window excludes the bound
    assert (ours["tp"], ours["fp"], ours["fn"]) == (theirs.tp, theirs.fp, theirs.fn)
    assert ours["sensitivity"] == pytest.approx(theirs.sensitivity)
    assert ours["precision"] == pytest.approx(theirs.positive_predictivity)


@pytest.mark.parametrize(
    ("reference", "detected", "pairs"),
    [
        ([100], [90, 101, 110], [(0, 1)]),
        ([100, 120], [111], [(1, 0)]),
        ([100, 120], [111, 119], [(0, 0), (1, 1)]),
        ([100, 100], [100, 100, 100], [(0, 0), (1, 1)]),
        ([300, 100], [100, 300], [(0, 1), (1, 0)]),
        ([100, 200], [120, 221], [(0, 0)]),
        ([], [5], []),
        ([5], [], []),
    ],
)
def test_each_beat_is_used_once(reference, detected, pairs):
    ours, theirs = match_beats(torch.tensor(reference).long(), torch.tensor(detected).long(), 20)
    assert list(zip(ours.tolist(), theirs.tolist(), strict=True)) == pairs


def test_scores_are_gross_over_records_at_different_rates():
    metric = BeatMatch()
    metric.update(torch.tensor([119, 500]), torch.tensor([100]), 128)
    metric.update(torch.tensor([1150]), torch.tensor([1000, 2000, 3000]), 1000)
    scores = metric.compute()
    assert (scores["tp"], scores["fp"], scores["fn"], scores["f1"]) == (2, 1, 2, 4 / 7)
