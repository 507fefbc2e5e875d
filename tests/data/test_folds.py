from collections import Counter

from ecg_torch.data.folds import deal_folds


def test_each_stratum_is_spread_and_a_patient_stays_whole():
    patients = [f"p{at // 2}" for at in range(24)]
    has_af = [patient in ("p0", "p3", "p6") for patient in patients]
    folds = deal_folds(patients, 3, strata=has_af)
    assert sorted(folds[patient] for patient in ("p0", "p3", "p6")) == [0, 1, 2]
    assert Counter(folds.values()) == {0: 4, 1: 4, 2: 4}


def test_counts_of_a_patients_records_add_up_and_rare_classes_are_spread():
    counts = [[100, 0], [100, 5], [100, 5], [100, 0], [100, 9], [100, 0]]
    for seed in range(5):
        folds = deal_folds(list("abbcde"), 2, counts=counts, seed=seed)
        assert folds["b"] != folds["d"]
        assert set(folds) == set("abcde")


def test_no_folds_and_few_patients():
    assert deal_folds(["a", "b"], 0) == deal_folds([], 3) == {}
    assert deal_folds(["a", "b"], 3) == {"a": 0, "b": 1}
