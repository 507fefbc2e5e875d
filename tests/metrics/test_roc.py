import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from ecg_torch.metrics.roc import auc, drawn_patients, interval_of, macro, roc_curve

RNG = np.random.default_rng(0)
TRUTH = RNG.random((120, 3)) < [0.1, 0.5, 0.8]
SCORES = (TRUTH + RNG.normal(size=TRUTH.shape)).round(1)  # with ties


def test_areas_are_those_of_scikit_learn_also_when_patients_are_resampled():
    assert auc(SCORES, TRUTH) == pytest.approx(roc_auc_score(TRUTH, SCORES, average=None))
    times = drawn_patients(np.arange(120) // 3, draws=5)
    assert (times[:, ::3] == times[:, 2::3]).all()
    expected = [roc_auc_score(TRUTH, SCORES, average=None, sample_weight=own) for own in times]
    assert auc(SCORES, TRUTH, times) == pytest.approx(np.array(expected))


def test_a_class_without_both_sides_has_no_area_and_stays_out_of_the_mean():
    areas = auc(SCORES, TRUTH & [True, False, True])
    assert np.isnan(areas[1])
    assert macro(areas) == pytest.approx(areas[[0, 2]].mean())


def test_copies_of_a_patient_do_not_narrow_the_interval():
    patients = np.arange(120)
    once = interval_of(auc(SCORES, TRUTH, drawn_patients(patients))[:, 1])
    scores, truth, patients = (x.repeat(4, axis=0) for x in (SCORES, TRUTH, patients))
    assert interval_of(auc(scores, truth, drawn_patients(patients))[:, 1]) == pytest.approx(once)


def test_the_curve_encloses_the_area():
    curve = roc_curve(SCORES[:, 1], TRUTH[:, 1])
    area = np.trapezoid(curve["true"], curve["false"])
    assert area == pytest.approx(auc(SCORES, TRUTH)[1], abs=1e-3)
