"""The rhythms that the shipped model names, and the healthy ones that it must leave alone.

It was never fitted to these drawn waves. It saw the real records, so they guard against faults and
prove no score.
"""

import csv

import numpy as np
import pytest

from ecg_torch import analyze
from ecg_torch.cli import main
from ecg_torch.data import open_database
from ecg_torch.pipelines import BeatAnalyzer, RhythmPipeline
from ecg_torch.recording import Recording

FS = 250
PR_S = 0.16
NONE = np.empty(0)
ANALYZER = BeatAnalyzer(model=RhythmPipeline.builtin())


def run(signal, fs=FS):
    return ANALYZER(Recording.from_array(signal, fs))


def drawn(beats, p_waves=None, wide=NONE, atria=np.zeros_like):
    """Bell curves at those times. `atria` gives any other waves, as a function of time."""
    time = np.arange(round(max([*beats, *wide]) + 0.5) * FS) / FS
    p_waves = beats - PR_S if p_waves is None else p_waves
    qt = 0.27 * np.diff(beats, append=beats[-1:] + 0.8).clip(max=1) ** 0.5

    def bells(at, height, width):
        return height * np.exp(-0.5 * ((time[:, None] - at) / width) ** 2).sum(axis=1)

    x = bells(beats, 1, 0.011) - bells(beats + 0.028, 0.25, 0.011) + bells(beats + qt, 0.2, 0.04)
    x += bells(wide + 0.21, 0.5, 0.05) - bells(wide, 1.3, 0.028) - bells(wide + 0.05, 0.5, 0.02)
    x += bells(p_waves, 0.13, 0.022) + atria(time)
    return x + np.random.default_rng(0).normal(0, 0.008, len(time))


def sinus(count, rate):
    """The times of beats, with the slight sway that breathing gives."""
    return np.cumsum(60 / rate * (1 + 0.015 * np.sin(1.3 * np.arange(count))))


def kinds(result):
    return {episode.kind for episode in result.episodes} - {"pause"}


def test_paroxysmal_af_has_its_onset_and_no_s_beat():
    rng = np.random.default_rng(1)
    fibrillation = rng.lognormal(np.log(0.62), 0.22, 90).clip(0.35)
    times = np.cumsum([*[0.85] * 50, *fibrillation, *[0.85] * 50])
    has_p = ~np.isin(np.arange(190), np.arange(50, 140))

    def f_waves(time):
        waves = np.sin(2 * np.pi * np.cumsum(rng.normal(6, 8, len(time))) / FS)
        return 0.03 * waves * np.interp(time, times, ~has_p)

    result = run(drawn(times, times[has_p] - PR_S, atria=f_waves))
    [(start, end, kind)] = result.episodes
    assert (kind, start, end) == ("af", *(pytest.approx(times[at], abs=4) for at in (50, 139)))
    assert result.af_burden == pytest.approx(fibrillation.sum() / times[-1], abs=0.04)
    assert set(np.array(result.labels)[result.in_af.numpy()]) == {"N"}


def test_a_tachycardia_is_a_run_if_its_onset_shows_and_at_least_a_warning_if_not():
    times = np.cumsum([*[0.85] * 30, *[0.36] * 200, *[0.85] * 30])
    signal = drawn(times, times[np.diff(times, prepend=0) > 0.5] - PR_S)
    assert run(signal).seconds_of("supraventricular_run") > 65
    within = run(signal[30 * FS : 90 * FS])
    assert within.episodes or "tachycardia" in " ".join(within.warnings)


@pytest.mark.parametrize(
    ("cycle", "delays"),
    [(2, [0]), (3, [0, 0.12]), (4, [0, 0.1, 0.15]), (6, [0] * 5)],
    ids=["2:1", "Wenckebach 3:2", "Wenckebach 4:3", "Mobitz II"],
)
def test_second_degree_block_is_named_and_is_neither_ectopy_nor_variability(cycle, delays):
    p_waves = sinus(96, 76)
    beats = (p_waves.reshape(-1, cycle)[:, :-1] + PR_S + delays).ravel()
    result = run(drawn(beats, p_waves))
    assert (set(result.labels), kinds(result)) == ({"N"}, {"av_block"})
    assert result.hrv["rmssd_ms"] is None
    assert result.findings[0].startswith("AV block of the second or third degree")


def test_complete_block_is_named():
    result = run(drawn(1.62 * np.arange(1, 40), sinus(90, 84)))
    assert result.seconds_of("av_block") > 0.8 * result.duration


def test_the_report_has_a_strip_of_the_block(tmp_path):
    p_waves = sinus(60, 76)
    analyze(drawn(p_waves[::2] + PR_S, p_waves), FS, model="builtin", report=tmp_path / "r.html")
    assert "Longest AV block" in (tmp_path / "r.html").read_text("utf-8")


UNNAMED = pytest.mark.xfail(strict=True, reason="the model takes these F waves for P and T waves")


@pytest.mark.parametrize("waves_a_beat", [pytest.param(2, marks=UNNAMED), 4])
def test_steady_flutter_is_not_sinus_rhythm(waves_a_beat):
    def sawtooth(time):
        return np.interp(time % 0.21, [0, 0.14, 0.21], [0.1, -0.1, 0.1])

    beats = 0.21 * waves_a_beat * np.arange(1, 90)
    result = run(drawn(beats, NONE, atria=sawtooth))
    assert (set(result.labels), kinds(result), result.af_burden) == ({"N"}, {"flutter"}, 0)
    assert result.hrv["rmssd_ms"] is None


def test_vt_stays_ventricular_when_it_has_become_the_commonest_shape():
    beats = sinus(20, 70)
    result = run(drawn(beats, wide=beats[-1] + 0.1 + 0.4 * np.arange(1, 301)))
    assert [episode.kind for episode in result.episodes] == ["ventricular_run"]
    assert result.counts["V"] >= 299
    assert "(VT)" in result.findings[0]


def test_the_summary_gives_the_seconds_of_vt(tmp_path):
    beats = sinus(20, 70)
    np.save(tmp_path / "vt.npy", drawn(beats, wide=beats[-1] + 0.1 + 0.4 * np.arange(1, 26)))
    words = [f"--fs={FS}", "--model=builtin", "--no-report", f"--out={tmp_path / 'out'}"]
    assert main(["analyze", str(tmp_path / "vt.npy"), *words]) == 0
    [row] = csv.DictReader((tmp_path / "out/summary.csv").read_text("utf-8").splitlines())
    assert float(row["vt_s"]) == pytest.approx(9.8, abs=0.5)


def test_a_slow_rate_is_named_although_gaps_part_its_beats():
    signal = drawn(sinus(50, 35))
    signal[np.arange(len(signal)) % (14 * FS) > 10 * FS] = np.nan
    assert "under 40" in " ".join(run(signal).findings)


def test_a_strip_that_is_all_vt_is_a_run_or_gets_a_warning():
    result = run(drawn(NONE, wide=0.4 * np.arange(1, 76)))
    assert result.seconds_of("ventricular_run") > 25 or "wide-complex" in " ".join(result.warnings)
    assert result.hrv["rmssd_ms"] is None


@pytest.mark.parametrize(
    "intervals",
    [
        0.31 + 0.55 / (1 + np.exp((250 - np.abs(np.arange(-350, 350))) / 30)),
        0.95 * np.exp(0.2 * np.sin(np.arange(120) * 0.65)),
        np.diff(sinus(200, 150)),
        np.diff(sinus(50, 38)),
    ],
    ids=["exercise", "deep breathing", "a newborn's rate", "an athlete asleep"],
)
def test_a_healthy_heart_has_no_episode(intervals):
    beats = intervals.cumsum()
    result = run(drawn(beats, beats - PR_S * (intervals / 0.8).clip(max=1) ** 0.4))
    assert (set(result.labels), result.episodes) == ({"N"}, ())
    assert result.hrv.nn_share > 0.98


@pytest.mark.parametrize(
    ("record", "start_s", "kind", "least_s", "absent"),
    [
        ("mitdb/100", 0, None, 0, "VQ"),
        ("mitdb/109", 30, None, 0, "SQ"),
        ("mitdb/113", 1720, None, 0, "VQ"),
        ("nsrdb/16265", 445, None, 0, "SVQ"),
        ("mitdb/107", 0, "paced", 55, "S"),
        ("mitdb/210", 60, "af", 55, "SQ"),
        ("mitdb/106", 740, "bigeminy", 15, "SQ"),
        ("mitdb/223", 560, "ventricular_run", 25, "Q"),
        ("mitdb/209", 560, "supraventricular_run", 15, "VQ"),
        ("mitdb/231", 360, "av_block", 50, "SVQ"),
        ("mitdb/231", 1380, "av_block", 20, "SVQ"),
    ],
)
def test_a_minute_of_a_real_rhythm(real_data, record, start_s, kind, least_s, absent):
    name, _, record = record.partition("/")
    whole = open_database(name, root=real_data(name)).load(record)
    result = run(whole.signal[:, round(whole.fs * start_s) :][:, : round(60 * whole.fs)], whole.fs)
    assert result.seconds_of(kind) > least_s if kind else result.episodes == ()
    assert not set(absent) & set(result.labels)


def test_a_minute_of_fibrillation_and_flutter_in_turn(real_data):
    signal = open_database("mitdb", root=real_data("mitdb")).load("222").signal
    result = run(signal[:, 360 * 1000 : 360 * 1060], 360)
    assert result.seconds_of("af") + result.seconds_of("flutter") > 20
    assert not {"V", "Q"} & set(result.labels)
