import numpy as np
import pytest
import torch
from sklearn import decomposition, mixture

from ecg_torch.learn import PCA, GaussianMixture
from ecg_torch.learn.calibration import Calibration
from ecg_torch.learn.gmm import find_outliers
from ecg_torch.learn.scaler import Standardizer


def rows(*shape):
    return torch.from_numpy(np.random.default_rng(0).normal(size=shape))


def test_pca_matches_scikit_learn():
    x = rows(100, 8) * torch.arange(1, 9)
    expected = decomposition.PCA(3).fit_transform(x.numpy())
    np.testing.assert_allclose(PCA(3).fit(x)(x), expected, atol=1e-8)


def test_the_mixture_matches_scikit_learn():
    x = rows(400, 3) + 6 * (torch.arange(400) % 4 == 0)[:, None]
    theirs = mixture.GaussianMixture(2, covariance_type="diag", reg_covar=1e-2, random_state=0)
    expected = theirs.fit(x.numpy()).score_samples(x.numpy())
    np.testing.assert_allclose(GaussianMixture(2).fit(x, seed=0)(x), expected, atol=1e-3)


def test_outliers_are_judged_within_their_class():
    labels = torch.arange(180) % 2
    x = rows(180, 4) + 8 * labels[:, None]
    x[0], x[1] = 8, 0  # each would be ordinary in the other class
    assert find_outliers(x, labels, share=0.012, seed=0).nonzero()[:, 0].tolist() == [0, 1]


def test_a_constant_column_becomes_zero():
    x = torch.stack([torch.full((99,), 0.1), torch.arange(99.0)], dim=1)
    scaled = Standardizer().fit(x)(x)
    assert scaled[:, 0].abs().max() < 1e-6
    assert scaled[:, 1].std(correction=0).item() == pytest.approx(1)


def drawn_from(logits):
    generator = torch.Generator().manual_seed(0)
    return torch.multinomial(logits.softmax(dim=1), 1, generator=generator)[:, 0]


def test_calibration_recovers_the_true_probabilities():
    logits = 2 * rows(20_000, 3).float()
    distorted = 3 * logits + torch.tensor([0, 4.0, -2])
    calibration = Calibration(3)
    calibration.fit(distorted, drawn_from(logits))
    assert (calibration(distorted) - logits.softmax(dim=1)).abs().max() < 0.04


def test_tuned_decisions_raise_a_rare_class_s_f1():
    logits = rows(20_000, 2).float() + torch.tensor([0, -3.0])
    labels, calibration = drawn_from(logits), Calibration(2)

    def f1():
        called = calibration.decide(logits)[0]
        return 2 * (called * labels).sum() / (called.sum() + labels.sum())

    before = f1()
    calibration.tune_decisions(logits, labels, torch.tensor([True, True]))
    assert f1() > before + 0.1


def test_a_class_that_a_model_never_saw_does_not_flatten_its_calibration():
    labels = torch.arange(90) % 2
    scores = torch.cat([2.0 * torch.eye(2)[labels], torch.full((90, 1), -1e3)], dim=1)
    labels[0] = 2
    calibration = Calibration(3)
    calibration.fit(scores, labels)
    assert calibration(scores)[1, 1] > 0.9


def test_robust_scaling_keeps_an_extreme_row_from_setting_the_scale():
    x = torch.randn(500, 3, generator=torch.Generator().manual_seed(0))
    x[0, 0], x[:, 2] = 300, 7
    plain, robust = (Standardizer(robust=choice).fit(x)(x) for choice in (False, True))
    assert plain[1:, 0].std() < 0.1 < 0.8 < robust[1:, 0].std()
    assert not robust[:, 2].any()


def test_a_calibration_without_offsets_keeps_every_label():
    logits, calibration = 2 * rows(5000, 3).float(), Calibration(3)
    calibration.fit(3 * logits, drawn_from(logits + torch.tensor([0, 1.0, 0])), with_offsets=False)
    assert calibration.slope.item() == pytest.approx(1 / 3, abs=0.05)
    assert torch.equal(calibration(3 * logits).argmax(dim=1), logits.argmax(dim=1))


def test_chances_are_calibrated_as_by_logistic_regression():
    from sklearn.linear_model import LogisticRegression

    from ecg_torch.learn.calibration import ChanceCalibration

    generator = torch.Generator().manual_seed(0)
    scores = torch.randn(500, 2, generator=generator)
    truth = (
        torch.rand(500, 2, generator=generator) < (scores * torch.tensor([3, 0.5]) - 1).sigmoid()
    )
    (calibration := ChanceCalibration(2)).fit(scores, truth, 1e-6)
    for at in range(2):
        oracle = LogisticRegression(C=1e9).fit(scores[:, [at]], truth[:, at])
        expected = oracle.predict_proba(scores[:, [at]])[:, 1]
        assert calibration(scores)[:, at].numpy() == pytest.approx(expected, abs=2e-3)
