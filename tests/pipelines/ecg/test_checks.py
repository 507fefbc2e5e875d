"""Recordings whose beats are found with confidence, and whose heart rate would still be wrong."""

import numpy as np
import pytest
import torch

from ecg_torch.api import analyze
from ecg_torch.detect.quality.plausibility import count_missed
from ecg_torch.pipelines.ecg.measures.rates import running_rate
from ecg_torch.pipelines.ecg.result import Analysis
from ecg_torch.pipelines.fetal.log import FetalLog
from ecg_torch.report.ecg.rhythm import rhythm_figure
from ecg_torch.simulate.ecg import simulate_ecg

FS = 360
ECG = simulate_ecg(60, FS, seed=1, heart_rate=72)
CLEAN = ECG.signal[0].double().numpy()
TIME = np.arange(len(CLEAN)) / FS
RNG = np.random.default_rng(0)
NOISE = RNG.normal(0, 0.01, len(TIME))
PHASE = TIME % 0.85
NOT_ECG = {
    "trigger": 5.0 * (TIME % 1 < 0.01),
    "wide noisy trigger": NOISE - 5.0 * (TIME % 0.8 < 0.04),
    "pulse wave": np.exp(-(((PHASE - 0.2) / 0.07) ** 2))
    + 0.4 * np.exp(-(((PHASE - 0.45) / 0.1) ** 2))
    + NOISE / 2,
    "pacing spikes": NOISE + 5.0 * (np.arange(len(TIME)) % 300 == 0),
    "pops": NOISE + 2.0 * np.isin(np.arange(len(TIME)), RNG.integers(200, 400, 100).cumsum()),
}


@pytest.mark.parametrize("name", NOT_ECG)
def test_other_rhythmic_signals_get_no_heart_rate(name):
    result = analyze(NOT_ECG[name], FS)
    assert (result.status, result.heart_rate, len(result.samples)) == ("unusable", None, 0)
    assert "not an ECG" in result.warnings[0]


@pytest.mark.parametrize("height", [5, 50])
def test_a_paced_ecg_keeps_its_rate(height):
    paced = CLEAN.copy()
    paced[ECG.samples.numpy() - 15] += height
    result = analyze(paced, FS)
    assert (result.heart_rate, result.warnings) == (pytest.approx(72, abs=3), ())


def test_one_ecg_lead_is_enough():
    trigger = np.zeros(len(CLEAN))
    trigger[ECG.samples.numpy()] = 5
    assert analyze(np.stack([trigger + NOISE, CLEAN]), FS).heart_rate == pytest.approx(72, abs=3)


@pytest.mark.parametrize("rate", [330, 350, 370, 400])
def test_a_heart_too_fast_for_the_range_gets_no_rate_until_the_range_is_set(rate):
    fs = FS * rate / 72
    result = analyze(CLEAN, fs)
    assert result.heart_rate is None
    assert f"{fs:g} Hz" in result.warnings[0]
    assert "--heart-rate-range" in result.warnings[0]
    result = analyze(CLEAN, fs, heart_rate_range=(200, 600))
    assert (result.heart_rate, result.warnings) == (pytest.approx(rate, rel=0.04), ())


def test_missed_beats_are_counted():
    beats = ECG.samples[:21]
    lead = ECG.signal[:, : beats[-1] + FS // 2]
    assert [count_missed(lead, FS, beats[::step]) for step in (1, 2, 4)] == [0, 10, 15]


@pytest.mark.parametrize(
    ("fetus", "mother", "unusual"),
    [(140, 80, []), (131, 160, ["maternal"]), (67, 40, ["fetal", "maternal"])],
)
def test_unusual_fetal_and_maternal_rates_name_the_sampling_rate(fetus, mother, unusual):
    log = FetalLog(500, 4)
    for train, rate in ((log.fetus, fetus), (log.mother, mother)):
        train.extend(torch.arange(20) * round(30_000 / rate), torch.arange(20) > 0)
    assert [whose for whose in ("fetal", "maternal") if whose in log.warning] == unusual
    assert ("500 Hz" in log.warning) == bool(unusual)


def test_the_trend_shows_a_brief_fast_run_between_skipped_stretches():
    slow = torch.arange(300) * 100
    samples = torch.cat([slow, 40_000 + torch.arange(9) * 25, 50_000 + slow])
    after_gap = samples.diff(prepend=torch.tensor([-1000])) > 100
    analysis = Analysis(100, 800, samples, after_gap, 61, (), ())
    trend = rhythm_figure(analysis, running_rate(analysis)).axes[0]
    marked = [y for line in trend.lines if line.get_marker() for y in line.get_ydata()]
    assert max(marked) == pytest.approx(240)
    assert {text.get_text() for text in trend.texts} == {"60", "240"}
