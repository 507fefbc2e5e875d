import math

import pytest
import torch

from ecg_torch.metrics.fetal import UNSCORABLE, FetalScores, heart_rate_mse, rr_error

AT_120 = torch.arange(0, 60001, 500)
AT_150 = torch.arange(0, 60001, 400)


def test_rate_and_interval_errors_of_steady_rhythms():
    assert heart_rate_mse(AT_120, AT_120, 1000) == 0
    assert heart_rate_mse(AT_150, AT_120, 1000) == pytest.approx(30**2)
    assert rr_error(AT_150, AT_120, 1000) == pytest.approx(100)


def test_a_missed_beat_lowers_two_of_the_nine_windows_by_six():
    missed = AT_120[AT_120 != 32500]
    assert heart_rate_mse(missed, AT_120, 1000) == pytest.approx(2 * 6**2 / 9)


def test_an_outlying_rate_is_held():
    burst = torch.cat([AT_120[AT_120 < 55000], torch.arange(55000, 60001, 50)])
    assert heart_rate_mse(burst, AT_120, 1000) == pytest.approx(0)


def test_totals_are_means_over_records():
    scores = FetalScores()
    scores.update(AT_120 + 50, AT_120, 1000)
    scores.update(AT_120 + 51, AT_120, 1000)
    scores.update(AT_150[:0], AT_150, 1000)
    result = scores.compute()
    assert result["f1"] == pytest.approx(1 / 3)
    assert result["gross"]["fn"] == len(AT_120) + len(AT_150)
    assert result["heart_rate_mse"] == pytest.approx(UNSCORABLE / 3)
    assert result["median_heart_rate_mse"] == pytest.approx(0)
    assert math.isnan(rr_error(AT_150[:1], AT_150, 1000))
