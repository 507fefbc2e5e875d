import numpy as np
import pytest
import torch

from ecg_torch import EcgTorchError, analyze_beats
from ecg_torch.pipelines import IntervalAnalyzer
from ecg_torch.pipelines.ecg import beat_times

RNG = np.random.default_rng(0)
SINUS = 0.85 + 0.05 * np.sin(np.arange(300) * 1.3) + RNG.normal(0, 0.008, 300)
AF = RNG.lognormal(np.log(0.65), 0.22, 200)


def test_onset_offset_and_burden():
    times = 100 + np.cumsum([*SINUS, *AF, *SINUS])
    result = analyze_beats(times)
    [(start, end, kind)] = result.episodes
    assert (start, end) == pytest.approx((times[300], times[499]), abs=4)
    assert (kind, result.warnings) == ("af", ())
    assert result.af_burden == pytest.approx(AF.sum() / np.ptp(times), abs=0.01)
    assert result.heart_rate == pytest.approx(60 / np.diff(times).mean())


@pytest.mark.parametrize("pattern", [[0.55, 1.1], [0.85, 0.55, 1.15], [0.85] * 6 + [0.5, 1.2]])
def test_ectopic_beats_in_a_pattern_are_no_af(pattern):
    intervals = np.resize(pattern, 400) + RNG.normal(0, 0.01, 400)
    assert analyze_beats(intervals.cumsum()).episodes == ()


def test_a_pause_is_an_episode_and_a_hole_a_warning():
    result = analyze_beats(np.cumsum([*SINUS, 3.5, *SINUS, 600, *SINUS]).tolist())
    [(start, end, kind)] = result.episodes
    assert (kind, end - start) == ("pause", pytest.approx(3.5))
    assert "asystole" in result.warnings[0]
    assert result.heart_rate == pytest.approx(70, abs=1)


@pytest.mark.parametrize("count", [0, 1, 2, 8])
def test_too_few_beats_give_no_verdict(count):
    result = analyze_beats(torch.arange(count) * 0.8)
    assert (result.af_burden, result.episodes) == (None, ())
    assert "not sought" in result.warnings[0]


@pytest.mark.parametrize(
    ("times", "fix"),
    [
        (SINUS, "cumulative sum"),
        (1000 * SINUS.cumsum(), "milliseconds"),
        ([1, float("nan"), 3], "without NaN"),
        (np.ones((2, 9)), "one list"),
        ("beats.csv", "one list"),
        (None, "one list"),
    ],
)
def test_other_things_than_seconds_are_refused(times, fix):
    with pytest.raises(EcgTorchError, match=fix):
        analyze_beats(times)


def test_chunks_change_nothing(monkeypatch):
    intervals = torch.tensor([*SINUS, *AF, *SINUS]).float()
    whole = IntervalAnalyzer().logits(intervals)
    monkeypatch.setattr(beat_times, "_CHUNK", 150)
    torch.testing.assert_close(IntervalAnalyzer().logits(intervals), whole, atol=1e-4, rtol=0)
