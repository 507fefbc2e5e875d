import numpy as np
import pytest
import torch
from sklearn.metrics import cohen_kappa_score, f1_score

from ecg_torch.metrics import ClassScores
from ecg_torch.metrics.paired import counts_by_patient, paired_records, paired_scores


def labelled(seed, rights, patients=12):
    rng = np.random.default_rng(seed)
    owners = rng.integers(patients, size=3000) ** 2 // patients
    true = rng.choice(3, 3000, p=[0.7, 0.2, 0.1])
    guesses = [np.where(rng.random(3000) < x, true, rng.integers(3, size=3000)) for x in rights]
    return guesses, true, owners


def paired(guesses, true, owners):
    truth = (torch.from_numpy(true), torch.from_numpy(owners), 3)
    return paired_scores(*(counts_by_patient(torch.from_numpy(x), *truth) for x in guesses), "NSV")


def test_the_scores_are_scikit_learns():
    guesses, true, owners = labelled(0, (0.9, 0.7))
    found, cells = paired(guesses, true, owners), 3 * owners + true
    weights = np.bincount(cells)[cells] ** -0.5
    for side, guess in zip(("first", "second"), guesses, strict=True):
        assert found["kappa"][side] == pytest.approx(cohen_kappa_score(true, guess))
        assert found["mean_f1"][side] == pytest.approx(f1_score(true, guess, average="macro"))
        balanced = f1_score(true, guess, average="macro", sample_weight=weights)
        assert found["balanced_f1"][side] == pytest.approx(balanced)
        assert found["f1"]["V"][side] == pytest.approx(f1_score(true, guess, average=None)[2])
    assert 0 < found["balanced_f1"]["low"] < found["balanced_f1"]["gain"]


def test_the_interval_of_two_equal_models_mostly_covers_zero():
    gains = [paired(*labelled(seed, (0.8, 0.8), 40))["balanced_f1"] for seed in range(60)]
    assert 52 <= sum(gain["low"] < 0 < gain["high"] for gain in gains) < 60


def test_patients_are_resampled_and_not_their_records():
    def records(*rights):
        true = torch.arange(100) % 2
        guesses = (true.where(torch.arange(100) < right, 1 - true) for right in rights)
        return {str(at): ClassScores("NV")(guess, true) for at, guess in enumerate(guesses)}

    def gain(*arguments):
        return [paired_records(*arguments)["accuracy"][key] for key in ("gain", "low", "high")]

    assert gain(records(90, 60, 80), records(80, 50, 70), {}) == pytest.approx([0.1] * 3)
    lucky = (records(90, 50, 50), records(60, 50, 50))
    assert gain(*lucky, {}) == pytest.approx([0.1, 0, 0.3])
    assert gain(*lucky, {"0": "a", "1": "a", "2": "b"}) == pytest.approx([0.1, 0, 0.15])
