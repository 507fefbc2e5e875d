"""A recording gets the same answer in any company."""

import csv

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ecg_torch import EcgTorchError, Recording, analyze, analyze_many
from ecg_torch.cli import main
from ecg_torch.data import simulate_ecg
from ecg_torch.io import read_leads
from ecg_torch.pipelines import RhythmPipeline
from ecg_torch.simulate.fibrillation import fibrillation_wave

FS = 250
MODEL = RhythmPipeline.builtin()
MIXES = ({"N": 1}, {"N": 3, "V": 1}, {"N": 3, "A": 1}, {"/": 1})


def ecg(seed, seconds=12, leads=2):
    rate, mix = 45 + 17 * seed % 100, MIXES[seed % len(MIXES)]
    found = simulate_ecg(seconds, FS, seed=seed, heart_rate=rate, n_leads=leads, beat_mix=mix)
    return found.signal.numpy()


def troubled(seconds):
    """One recording with each kind of fault that takes a branch of its own, and two without."""
    x, rng = np.stack([ecg(seed, seconds) for seed in range(14)]), np.random.default_rng(0)
    x[0, :, 500:1200] = np.nan
    x[1, 0, :1500] = 0.3
    x[2, :, 1000:2200] += rng.normal(0, 2, 1200)
    x[3, :, 900:1900] = rng.normal(0, 0.005, 1000)
    x[4] = np.nan
    x[5] = (np.round(400 * x[5]) + 128) % 256 - 128
    x[6] = x[6].clip(-0.2, 0.4)
    x[7, 0, 700] = 500
    x[8] = 5.0 * (np.arange(x.shape[2]) % FS < 3)
    x[9, :, 700:] = fibrillation_wave(x.shape[2] - 700, FS, rng)
    x[10] *= 1e37
    x[11, 1] = x[12, 0]
    return x


def assert_same(one, other):
    for name in ("labels", "skipped", "episodes", "warnings", "heart_rate", "error"):
        assert getattr(one, name) == getattr(other, name), name
    for name in ("samples", "after_gap", "in_af", "confidence"):
        torch.testing.assert_close(getattr(one, name), getattr(other, name), atol=1e-4, rtol=0)
    assert one.hrv.reasons == other.hrv.reasons
    measured = [{name: x for name, x in each.hrv.items() if x is not None} for each in (one, other)]
    assert measured[0] == pytest.approx(measured[1], rel=1e-3)
    if one.waves is not None:
        torch.testing.assert_close(
            dict(one.waves), dict(other.waves), atol=0.05, rtol=0, equal_nan=True
        )


@pytest.mark.parametrize(
    ("seconds", "options"),
    [
        (12, {"model": MODEL, "waves": True}),
        (12, {}),
        (12, {"detector": "pan_tompkins"}),
        (110, {"model": MODEL}),
    ],
)
def test_each_result_is_that_of_analyze_at_any_batch_size(seconds, options):
    signals = troubled(seconds)
    alone = [analyze(signal, FS, **options) for signal in signals]
    assert {result.status for result in alone} >= {"ok", "unusable"}
    for size in (3, 256):
        together = analyze_many(signals, FS, batch_size=size, **options)
        for one, other in zip(together, alone, strict=True):
            assert_same(one, other)


def test_real_ecgs_of_twelve_leads(real_data):
    recordings = list(map(read_leads, sorted(real_data("ptbxl").glob("*/*/*.hea"))[::8]))
    together = analyze_many(recordings, model=MODEL)
    assert sum(result.status == "ok" for result in together) >= len(recordings) - 1
    for one, other in zip(
        together, analyze_many(recordings, model=MODEL, batch_size=1), strict=True
    ):
        assert_same(one, other)


def test_a_list_may_mix_lengths_leads_rates_and_kinds():
    signals = [ecg(0), ecg(1, 20, 1)[0].tolist(), torch.from_numpy(ecg(2)).T, [], ecg(4)[:, ::2]]
    rates = [FS, FS, FS, FS, FS / 2]
    for result, signal, fs in zip(analyze_many(signals, rates), signals, rates, strict=True):
        assert_same(result, analyze(signal, fs))
    assert analyze_many([], FS) == []


@pytest.mark.parametrize("wrap", [np.asarray, torch.from_numpy])
def test_a_generator_may_reuse_its_buffer(wrap):
    def refilled(buffer):
        for seed in range(2):
            buffer[:] = wrap(ecg(seed))
            yield buffer

    for seed, result in enumerate(analyze_many(refilled(wrap(ecg(2))), FS)):
        assert_same(result, analyze(ecg(seed), FS))


def test_a_bad_recording_fails_alone():
    def unreadable(start, stop):
        raise OSError("The disk is gone.")

    lost = Recording("lost", FS, ("I", "II"), 12 * FS, unreadable)
    signals = [ecg(0), lost, [["a", "b"]], ecg(1), np.zeros((2, 2, 2)), ecg(2)]
    with pytest.warns(UserWarning, match="4 of 6 recordings failed.*index 1.*disk"):
        results = analyze_many(signals, [FS] * 5 + [10], model=MODEL)
    assert [result.status == "failed" for result in results] == [0, 1, 1, 0, 1, 1]
    assert "real numbers" in results[2].error
    assert "10 Hz is too low" in results[5].error
    assert_same(results[3], analyze(signals[3], FS, model=MODEL))


@pytest.mark.parametrize(
    ("arguments", "options", "fix"),
    [
        ((np.zeros(900), FS), {}, "use analyze"),
        (([0.0] * 900, FS), {}, "use analyze"),
        ((["a.csv"], FS), {}, "read_leads"),
        ((np.zeros((2, 900)),), {}, "sampling rate"),
        ((np.zeros((2, 900)), [FS]), {}, "1 rates for 2"),
        ((np.zeros((2, 900)), FS), {"batch_size": 0}, "batch size"),
        ((np.zeros((2, 900)), FS), {"batch_size": None}, "batch size"),
        ((np.zeros((900, 2)), FS), {}, "transpose it"),
    ],
)
def test_a_fault_of_the_whole_call_is_raised(arguments, options, fix):
    with pytest.raises(EcgTorchError, match=fix):
        analyze_many(*arguments, **options)


def test_a_batch_needs_hardly_more_operations_than_one_recording():
    class Counter(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            self.count += not func.is_view
            return func(*args, **kwargs or {})

    def count(recordings, leads):
        signals = np.stack([ecg(seed, 10, leads) for seed in range(recordings)])
        with Counter() as counter:
            analyze_many(signals, FS, model=MODEL)
        return counter.count

    assert count(24, 6) < 1.5 * count(1, 2)


@pytest.mark.parametrize("rows", [2, 32])
def test_strips_of_different_hearts_are_not_read_as_one(rows):
    result = analyze(np.stack([ecg(seed, 10)[0] for seed in range(rows)]), FS, model=MODEL)
    assert (result.status, len(result.samples), result.episodes) == ("unusable", 0, ())
    assert "one heart" in result.warnings[0]
    assert "analyze_many" in result.warnings[0]


def test_leads_that_lag_or_take_turns_are_still_one_heart():
    x = ecg(4, 20)
    lagging, in_turns = np.stack([x[0], np.roll(x[1], FS // 4)]), x.copy()
    in_turns[0, 10 * FS :], in_turns[1, : 10 * FS] = np.nan, np.nan
    assert "one heart" not in " ".join(analyze(lagging, FS).warnings)
    assert analyze(in_turns, FS).heart_rate == pytest.approx(analyze(x, FS).heart_rate, abs=4)


def test_a_folder_gives_the_same_files_at_any_batch_size(tmp_path):
    (inputs := tmp_path / "in").mkdir()
    for seed in range(5):
        np.save(inputs / f"{seed}.npy", ecg(seed))
    (inputs / "2.npy").write_bytes(b"not an array")
    outputs = []
    for size in (1, 4):
        words = [inputs, f"--out={tmp_path / str(size)}", f"--batch-size={size}", f"--fs={FS}"]
        assert main(["analyze", *map(str, words), "--model=builtin", "--no-report"]) == 1
        files = sorted((tmp_path / str(size)).glob("*.csv"))
        outputs.append([[row[:9] for row in csv.reader(f.read_text().splitlines())] for f in files])
    assert outputs[0] == outputs[1]
    assert [row[1] for row in outputs[0][-1]] == ["status", "ok", "ok", "", "ok", "ok"]
