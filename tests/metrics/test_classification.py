import numpy as np
import pytest
import torch
from sklearn import metrics

from ecg_torch.metrics.calibration import reliability
from ecg_torch.metrics.classification import ClassScores


def test_scores_match_scikit_learn_over_batches():
    random = np.random.default_rng(0)
    true = random.integers(3, size=500)
    predicted = np.where(random.random(500) < 0.7, true, random.integers(3, size=500))
    metric = ClassScores("NSV")
    for part in np.array_split(np.arange(500), 3):
        metric.update(torch.from_numpy(predicted[part]), torch.from_numpy(true[part]))
    scores = metric.compute()
    expected = metrics.precision_recall_fscore_support(true, predicted)
    for key, values in zip(("precision", "sensitivity", "f1", "support"), expected, strict=True):
        assert list(scores[key].values()) == pytest.approx(values)
    assert scores["specificity"]["N"] == pytest.approx(
        metrics.recall_score(true > 0, predicted > 0)
    )
    assert scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(true, predicted))
    assert scores["accuracy"] == pytest.approx(metrics.accuracy_score(true, predicted))
    assert scores["confusion"] == metrics.confusion_matrix(true, predicted).tolist()


def test_missed_and_false_beats_are_errors():
    scores = ClassScores("NV")(torch.tensor([0, 1, -1, 1, 1]), torch.tensor([0, 1, 1, -1, -1]))
    assert scores["accuracy"] == 2 / 5
    assert (scores["sensitivity"]["V"], scores["precision"]["V"]) == (1 / 2, 1 / 3)
    assert (scores["missed"]["V"], scores["false"]["V"]) == (1, 2)


def test_calibration_error_weighs_bins_by_their_counts():
    confidence = torch.tensor([0.55, 0.55, 1.0, 1.0, 1.0, 1.0])
    result = reliability(confidence, torch.tensor([True, False, True, True, True, False]))
    assert result["expected_error"] == pytest.approx((2 * 0.05 + 4 * 0.25) / 6)
    assert result["accuracy"] == [0.5, 0.75]
