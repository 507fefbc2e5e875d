import pytest

from ecg_torch.api import analyze
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.errors import EcgTorchError
from ecg_torch.simulate.ecg import simulate_ecg


def run(command, folder, *overrides):
    return run_experiment(command, [*overrides, f"output_dir={folder}"])


@pytest.mark.parametrize(
    "overrides",
    [
        ["experiment=qrs_default", "data=svdb", "data.records=[800,801]"],
        ["experiment=qrs_default", "qrs.all_leads=true", "data.records=[100,119]"],
        ["experiment=qrs_pan_tompkins", "data.records=[100,119]"],
    ],
)
def test_totals_add_up_the_records(tmp_path, overrides):
    metrics = run("evaluate", tmp_path, *overrides)
    test = metrics["test"]
    assert metrics["data"]["simulated"]
    assert list(test["per_record"]) == metrics["data"]["records"]
    assert test["tp"] == sum(scores["tp"] for scores in test["per_record"].values()) > 200
    assert test["f1"] > 0.99


def test_mwknn_trains_evaluates_and_analyzes(tmp_path):
    records = "data.records=[100,101,106,109,200]"
    trained = run("train", tmp_path / "fit", "experiment=qrs_mwknn", records)
    assert trained["data"]["train_records"] == ["101", "106", "109"]
    assert trained["data"]["records"] == ["100", "200"]
    assert trained["test"]["f1"] > 0.98
    checkpoint = tmp_path / "fit" / "model.ckpt"
    assert run("evaluate", tmp_path / "again", f"ckpt={checkpoint}")["test"] == trained["test"]
    leaky = run("evaluate", tmp_path / "leaky", f"ckpt={checkpoint}", "data.records=[101]")
    assert leaky["data"]["protocol"] == "includes training records"
    ecg = simulate_ecg(20, 250, seed=0)
    assert len(analyze(ecg.signal, 250, detector=checkpoint).samples) == len(ecg.samples)


@pytest.mark.parametrize(
    ("command", "overrides", "message"),
    [
        ("train", ["experiment=qrs_default"], "nothing to train"),
        ("train", ["experiment=qrs_mwknn", "data.records=[100]"], "DS1"),
        (
            "evaluate",
            ["experiment=qrs_default", "detector=mwknn", "qrs.all_leads=true"],
            "one lead",
        ),
    ],
)
def test_impossible_runs_are_explained(tmp_path, command, overrides, message):
    with pytest.raises(EcgTorchError, match=message):
        run(command, tmp_path, *overrides)


def test_flutter_is_left_out(tmp_path, real_data):
    root = f"data.root={real_data('mitdb')}"
    test = run("evaluate", tmp_path, "experiment=qrs_pan_tompkins", root, "data.records=[207]")[
        "test"
    ]
    assert test["tp"] + test["fn"] == 1860
    assert test["fp"] < 20  # its 472 flutter waves would be false beats


@pytest.mark.parametrize("detector", ["default", "mwknn"])
def test_delineation_of_simulated_records(tmp_path, detector):
    overrides = ["experiment=delineation", f"detector={detector}", "data.records=[1,2,3]"]
    test = run("evaluate", tmp_path, *overrides)["test"]
    assert len(test) == 9
    assert test["qrs_onset"]["sensitivity"] == 1
    assert abs(test["t_peak"]["mean_ms"]) < 10


def test_delineation_of_ludb(tmp_path, real_data):
    root = f"data.root={real_data('ludb')}"
    records = f"data.records={list(range(1, 41))}"
    test = run("evaluate", tmp_path, "experiment=delineation", root, records)["test"]
    for point in ("qrs_onset", "qrs_offset"):
        assert test[point]["sd_ms"] < 15
        assert test["held_out"][point]["sd_ms"] < 17


def test_the_noise_stress_test_as_analyze_reads_it(tmp_path, real_data):
    words = ["experiment=qrs_default", "data=nstdb", f"data.root={real_data('nstdb')}"]
    words.append("data.records=[118e00,118e06,118e12]")
    assert run("evaluate", tmp_path, *words, "qrs.skip_unusable=true")["test"]["f1"] > 0.96
