import csv

import numpy as np
import pytest
import wfdb

from ecg_torch.cli import main
from ecg_torch.data import simulate_ecg

ECG = simulate_ecg(40, 250, seed=3, heart_rate=70, beat_mix={"N": 1, "V": 1}, n_leads=2)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def record(tmp_path):
    leads = np.stack([ECG.signal[1], np.sin(np.arange(10_000) / 200), ECG.signal[0]], axis=1)
    wfdb.wrsamp(
        "h", 250, ["mV"] * 3, ["V1", "Resp", "II"], leads, fmt=["16"] * 3, write_dir=tmp_path
    )
    return str(tmp_path / "h.hea")


def test_every_ecg_lead_is_read_and_the_report_opens_with_the_findings(record, tmp_path, capsys):
    assert main(["analyze", record, "--model", "builtin", "--out", str(tmp_path / "out")]) == 0
    [row], beats = (table(tmp_path / "out" / name) for name in ("summary.csv", "h.beats.csv"))
    assert [beat["label"] for beat in beats] == list(ECG.symbols)
    assert (row["lead"], row["af_burden"], row["count_Q"]) == ("II + V1", "0.0", "0")
    episodes = table(tmp_path / "out/h.episodes.csv")
    bigeminy = [
        float(e["end_s"]) - float(e["start_s"]) for e in episodes if e["kind"] == "bigeminy"
    ]
    assert float(row["bigeminy_s"]) == pytest.approx(sum(bigeminy), abs=0.1)
    assert bigeminy
    html, console = (tmp_path / "out/h.html").read_text("utf-8"), capsys.readouterr().out
    assert html.index("Findings") < html.index("Bigeminy") < html.index("Mean rate")
    assert "Bigeminy" in console
    assert "add --model builtin" not in console


def test_a_chosen_lead_or_detector_is_kept(record, tmp_path):
    for name, words in (("V1", ["--lead=V1"]), ("II", ["--detector=pan_tompkins"])):
        out = ["--model=builtin", "--no-report", f"--out={tmp_path / name}"]
        assert main(["analyze", record, *words, *out]) == 0
        [row] = table(tmp_path / name / "summary.csv")
        assert (row["lead"], int(row["count_V"])) == (
            name,
            pytest.approx(ECG.symbols.count("V"), abs=1),
        )


def test_without_a_model_one_line_points_to_it(record, tmp_path, capsys):
    assert main(["analyze", record, "--no-report", f"--out={tmp_path / 'out'}"]) == 0
    assert capsys.readouterr().out.count("--model builtin") == 1
    assert "af_burden" not in table(tmp_path / "out/summary.csv")[0]


def test_an_unusable_recording_has_no_burden_of_zero(tmp_path):
    np.save(tmp_path / "flat.npy", np.zeros((2, 5000)))
    words = [str(tmp_path / "flat.npy"), "--fs=250", "--model=builtin", f"--out={tmp_path / 'out'}"]
    assert main(["analyze", *words]) == 0
    [row] = table(tmp_path / "out/summary.csv")
    assert (row["status"], row["af_burden"], row["ventricular_runs"]) == ("unusable", "", "")
    assert "Findings" not in (tmp_path / "out/flat.html").read_text("utf-8")
