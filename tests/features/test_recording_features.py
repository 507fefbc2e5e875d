from dataclasses import replace

import pytest
import torch

from ecg_torch import Recording, features
from ecg_torch.data import simulate_ecg
from ecg_torch.pipelines.ecg.recordings.reading import RecordingReader

READER = RecordingReader(200, 10, 3, marks_waves=True)
EXTRACTORS = {
    "median": features.MedianBeatFeatures,
    "amplitudes": features.AmplitudeFeatures,
    "intervals": features.IntervalFeatures,
    "variability": features.VariabilityFeatures,
    "ptbxl": features.PtbxlFeatures,
    "wavelets": lambda: features.EachLead(features.WaveletFeatures()),
}


def read(signal, fs):
    return READER.read_many([Recording.from_array(signal, fs, leads=["II", "V5"])], 16)[0]


def simulated(seconds, fs, **options):
    options = {"beat_mix": {"N": 1}, "heart_rate": 66, "noise": 0.005, **options}
    return simulate_ecg(seconds, fs, seed=3, n_leads=2, **options)


@pytest.mark.parametrize("fs", [128, 500])
def test_heights_and_durations_are_those_that_were_simulated(fs):
    ecg, exact = simulated(10, fs), simulated(10, 500, noise=0)
    rows = read(ecg.signal + 3, fs).rows
    p_on, _, _, q_on, _, j, _, _, t_off = exact.waves[4].tolist()
    highest = exact.signal[:, q_on:j].amax(dim=1) - exact.signal[:, q_on]
    assert features.AmplitudeFeatures()(rows)[0, :, 1] == pytest.approx(highest, abs=0.08)
    spans = [(q_on - p_on) / 500, (j - q_on) / 500, (t_off - q_on) / 500]
    found = features.IntervalFeatures()(rows)[0].tolist()
    assert found[:3] == pytest.approx(spans, abs=0.035)
    assert found[-1] == pytest.approx(60 / 66, rel=0.06)


def test_the_median_beat_is_the_normal_one_among_many_ventricular_ones():
    mixed = simulated(30, 250, beat_mix={"N": 0.55, "V": 0.45})
    assert mixed.symbols.count("V") > 7
    normal, found = (read(x.signal, 250).rows for x in (simulated(30, 250), mixed))
    span = normal.span(-0.1, 0.3)
    assert (found.median_beats - normal.median_beats)[..., span].abs().mean() < 0.03


def test_a_long_recording_gives_spread_excerpts_that_avoid_its_gaps():
    signal = simulated(100, 250).signal
    signal[:, 38 * 250 : 62 * 250] = torch.nan
    reading = read(signal, 250)
    assert reading.rows.signals.shape == (3, 2, 2000)
    assert all(start + 10 <= 38 or start >= 62 for start in reading.starts_s)
    assert reading.starts_s[0] < 30 < 70 < reading.starts_s[-1]
    assert reading.rows.rr[0].isfinite().sum() > 70
    assert "Only 3 excerpts" in reading.warnings[0]


@pytest.mark.parametrize("name", EXTRACTORS)
def test_a_row_has_the_same_features_alone_as_in_a_batch(name):
    rows, extractor = read(simulated(30, 250).signal, 250).rows, EXTRACTORS[name]().train()
    rows = replace(rows, median_beats=rows.median_beats * torch.tensor([1, 2, -1])[:, None, None])
    values = extractor(rows)
    assert values.shape[:-1] in ((3,), (3, 2))
    assert values.isfinite().float().mean() > 0.7
    torch.testing.assert_close(
        extractor(rows[1:2]), values[1:2], atol=1e-3, rtol=1e-3, equal_nan=True
    )
