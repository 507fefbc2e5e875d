"""What is said of a table of beats whose labels are given."""

import numpy as np
import pytest

from ecg_torch.pipelines.ecg.measures.findings import list_findings
from ecg_torch.pipelines.ecg.measures.summary import summarise
from ecg_torch.pipelines.ecg.table import BeatTable

SINUS = ("N", 30, 60)


def analysed(*parts, confidence=0.99):
    """Each part is a label, a number of beats and their rate."""
    labels, counts, rates = zip(*parts, strict=True)
    time_s, count = np.repeat(60 / np.array(rates), counts).cumsum(), sum(counts)
    table = BeatTable(
        time_s,
        np.arange(count) == 0,
        time_s[-1] + 1,
        labels=np.repeat(labels, counts),
        confidence=np.full(count, confidence),
        in_af=np.zeros(count, bool),
    )
    return summarise([table])[0]


@pytest.mark.parametrize(
    ("run", "sentence"),
    [
        (("V", 11, 150), "Ventricular tachycardia (VT) for 4.2 s from 0:00:30.3, at 150 a minute."),
        (("V", 3, 100), "Ventricular tachycardia (VT) for 1.4 s from 0:00:30.5, at 100 a minute."),
        (("V", 5, 75), "Ventricular run for 3.4 s from 0:00:30.7, at 75 a minute."),
        (("S", 5, 120), "Supraventricular run for 2.2 s from 0:00:30.4, at 120 a minute."),
    ],
)
def test_a_run_has_its_rate_and_a_fast_ventricular_one_is_vt(run, sentence):
    assert list_findings(analysed(SINUS, run, SINUS))[0] == sentence


def test_a_short_vt_is_not_hidden_by_a_long_slow_run():
    runs = [("V", 40, 50), SINUS, ("V", 3, 200), SINUS, ("V", 4, 120)]
    fast, slow, _ = list_findings(analysed(SINUS, *runs, SINUS))
    assert fast.startswith("Ventricular tachycardia (VT) 2 times")
    assert fast.endswith("at rates of 120 to 200 a minute.")
    assert slow.startswith("Ventricular run for 47.0 s")


@pytest.mark.parametrize("rate", [36, 40])
def test_a_rate_under_40_is_named_and_no_episode_vouches_only_for_the_rhythm(rate):
    first, *slow, _ = list_findings(analysed(SINUS, ("N", 12, rate), SINUS))
    assert "Only the rhythm was judged" in first
    assert ["under 40 a minute: the slowest is 36" in each for each in slow] == [True] * (rate < 40)


def test_doubtful_early_beats_enter_hrv_unless_they_make_a_run():
    def sdnn(count):
        return analysed(SINUS, ("S", count, 75), SINUS, confidence=0.5).hrv["sdnn_ms"]

    assert sdnn(2) > 30
    assert sdnn(3) == pytest.approx(0, abs=0.01)
