import numpy as np
import pytest

from ecg_torch.data.ecg.protocols import (
    TEST,
    TRAIN_ONLY,
    UNUSED,
    draw_by_class,
    draw_by_record,
    split_by_patient,
)
from ecg_torch.errors import EcgTorchError

LABELS = {name: np.array([0] * 50 + [1] * 5 + [-1] * 3) for name in "abcd"}


def counts(split, label):
    roles = np.concatenate([split.roles[name][LABELS[name] == label] for name in split.roles])
    return dict(zip(*np.unique(roles, return_counts=True), strict=True))


def test_classes_are_drawn_to_quota_or_in_proportion():
    def draw(seed):
        return draw_by_class(LABELS, "NV", train=20, validation=10, test=10, seed=seed)

    split = draw(0)
    assert counts(split, 0) == {TRAIN_ONLY: 20, 0: 10, TEST: 10, UNUSED: 160}
    assert counts(split, 1) == {TRAIN_ONLY: 10, 0: 5, TEST: 5}
    assert counts(split, -1) == {UNUSED: 12}
    assert split.short == ("V (20)",)
    assert np.array_equal(draw(0).roles["a"], split.roles["a"])
    assert not np.array_equal(draw(1).roles["a"], split.roles["a"])


def test_records_give_as_many_training_as_test_beats():
    split = draw_by_record(LABELS, {"a": (0, 9), "b": (1, 2)}, folds=3, seed=0)
    assert counts(split, 0) == {0: 3, 1: 3, 2: 3, TEST: 9, UNUSED: 182}
    assert counts(split, 1) == {0: 1, 1: 1, TEST: 2, UNUSED: 16}


def test_a_patient_has_one_role():
    split = split_by_patient(LABELS, "abc", "d", folds=3, seed=0)
    roles = {name: set(values[LABELS[name] >= 0]) for name, values in split.roles.items()}
    assert roles.pop("d") == {TEST}
    assert sorted(map(tuple, roles.values())) == [(0,), (1,), (2,)]
    with pytest.raises(EcgTorchError, match="both training and testing"):
        split_by_patient(LABELS, "abc", "cd", folds=3, seed=0)
