import json
import shutil

import numpy as np
import pytest
import torch
import wfdb

from ecg_torch import load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import open_database
from ecg_torch.data.ecg.protocols import TEST
from ecg_torch.errors import EcgTorchError
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule

EXPERIMENTS = ["ensemble_mkl", "wavelet_svm", "wavelet_ffnn", "inter_patient", "end_to_end"]


@pytest.fixture(scope="module")
def trained(train, quick):
    runs = {}
    return lambda name: runs.get(name) or runs.setdefault(name, train(*quick[name]))


def state(folder):
    return load_checkpoint(folder).model.state_dict()


def evaluate(folder, tmp_path, *overrides):
    words = [f"ckpt={folder / 'model.ckpt'}", f"output_dir={tmp_path / 'scores'}", *overrides]
    return run_experiment("evaluate", words)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_learns_and_its_checkpoint_repeats_the_scores(name, trained, tmp_path):
    folder, metrics = trained(name)
    files = {"model.ckpt", "metrics.json", "report.html", "config.yaml"}
    assert {file.name for file in folder.iterdir()} == files
    assert json.loads((folder / "metrics.json").read_text())["test"] == metrics["test"]
    assert metrics["test"]["kappa"] > 0.7
    assert evaluate(folder, tmp_path)["test"] == metrics["test"]


def test_every_output_says_simulated_and_names_the_protocol(train, quick, capsys):
    folder, metrics = train(*quick["wavelet_svm"])
    console = capsys.readouterr().out
    assert all(word in console for word in ("Se %", "+P %", "Specificity", "F1", "Kappa"))
    for text in (console, (folder / "report.html").read_text(), json.dumps(metrics["data"])):
        assert "simulated" in text
        assert "ecg-torch download mitdb" in text
        assert "Patients are on both sides" in text
    assert "simulated" in load_checkpoint(folder).trained_on


def test_the_report_shows_what_was_fitted(trained):
    folder, metrics = trained("ensemble_mkl")
    report = (folder / "report.html").read_text()
    shown = ["Confusion", "Mean beats", "Kernel weights", "Selected features", "genetic", "drove"]
    assert all(words in report for words in shown)
    assert ("Misclassified" in report) == (metrics["test"]["accuracy"] < 1)
    assert metrics["fit"]["outliers"] == 6
    first, second = metrics["fit"]["svms"]
    assert first["features"] != second["features"]
    assert sum(first["kernel_weights"].values()) == pytest.approx(1)


@pytest.mark.parametrize("name", ["ensemble_mkl", "wavelet_ffnn", "inter_patient", "end_to_end"])
def test_test_labels_do_not_reach_the_model(name, trained, train, quick, monkeypatch):
    folder, metrics = trained(name)
    draw = BeatDataModule.setup

    def draw_then_falsify(data, stage):
        if data.roles:
            return
        draw(data, stage)
        for record, roles in data.roles.items():
            labels = data.labels[record]
            labels[roles == TEST] = (labels[roles == TEST] + 1) % len(data.protocol.classes)

    monkeypatch.setattr(BeatDataModule, "setup", draw_then_falsify)
    other_folder, falsified = train(*quick[name])
    torch.testing.assert_close(state(other_folder), state(folder), rtol=0, atol=0)
    assert falsified["test"]["accuracy"] < 0.3 < metrics["test"]["accuracy"]


def test_another_seed_gives_another_model(trained, train, quick):
    other, _ = train(*quick["wavelet_svm"], "seed=1")
    key = "classifier.scaler.scale"
    assert not state(other)[key].equal(state(trained("wavelet_svm")[0])[key])


def test_fine_tuning_moves_every_learnable_stage(trained):
    folder, metrics = trained("end_to_end")
    frozen, tuned = metrics["frozen"]["fit"], metrics["fit"]
    assert frozen["cutoffs_hz"] == pytest.approx([0.7, 35])
    assert not np.isclose(tuned["cutoffs_hz"], frozen["cutoffs_hz"], rtol=1e-4).any()
    for key in ("kernel_weights", "kernel_widths"):
        assert tuned["svms"][0][key] != frozen["svms"][0][key]
    transform = load_checkpoint(folder).model.classifier.extractors[0].transform
    assert not transform.bank.equal(type(transform)("db6", level=4).bank)


@pytest.mark.parametrize(("database", "records"), [("svdb", "800,802"), ("incartdb", "I01,I02")])
def test_a_model_is_scored_on_another_database(database, records, trained, tmp_path):
    folder, _ = trained("end_to_end")
    metrics = evaluate(folder, tmp_path, f"data={database}", f"data.records=[{records}]")
    assert (metrics["data"]["name"], metrics["data"]["protocol"]) == (database, "inter-patient")
    assert list(metrics["test"]["per_record"]) == records.split(",")
    assert metrics["test"]["end_to_end"]["accuracy"] > 0.9


def test_scoring_training_records_is_not_called_inter_patient(trained, tmp_path):
    data = evaluate(trained("inter_patient")[0], tmp_path, "data.records=[100,101]")["data"]
    assert data["protocol"] == "intra-patient"
    assert "training saw record 101." in data["note"]
    assert "Q (paced or unclassifiable) to recognise" in data["model"]


def test_evaluation_cannot_redraw_the_split(trained, tmp_path):
    with pytest.raises(EcgTorchError, match="seed was fixed"):
        evaluate(trained("wavelet_svm")[0], tmp_path, "seed=5")


@pytest.mark.parametrize(
    "overrides",
    [
        ["search=grid", "search.c=[1,100]", "search.gamma=[0.1]", "model.scheme=ova"],
        ["features=[cnn]", "model=mkl", "fit.extractor_epochs=30"],
        ["features=[dwt,hos]", "pipeline.pca=10", "model=ensemble", "model.size=2"],
        [
            "features=[dwt]",
            "fit.n_features=9",
            "fit.ranking=correlation",
            "model=mlp",
            "search=none",
        ],
    ],
    ids=["grid", "cnn", "pca", "selection"],
)
def test_parts_combine(overrides, train, quick):
    assert train(*quick["wavelet_svm"], *overrides)[1]["test"]["kappa"] > 0.7


def test_training_on_several_databases(train, quick, monkeypatch):
    def two_records(name, seed):
        return open_database(name, records=["800", "802"], seed=seed)

    monkeypatch.setattr("ecg_torch.training.ecg.beats.datamodule.open_database", two_records)
    words = [*quick["end_to_end"], "fit.fine_tuning_steps=0", "protocol.also_train_on=[svdb]"]
    folder, metrics = train(*words)
    assert {"101", "svdb/800"} <= set(metrics["data"]["train_records"])
    assert metrics["data"]["test_records"] == ["100", "200", "232"]
    assert "mitdb and svdb" in load_checkpoint(folder).trained_on


def test_a_partial_folder_is_used_and_an_absent_record_is_named(real_data, train, quick, tmp_path):
    for name in ("100", "109", "119"):
        for file in real_data("mitdb").glob(f"{name}.*"):
            shutil.copy(file, tmp_path)
    words = [f"data.root={tmp_path}", "features=[dwt,rr]", "model=svm", "search=none"]
    _, metrics = train("experiment=ensemble_mkl", *words, "fit.n_features=null")
    assert metrics["data"]["records"] == ["100", "109", "119"]
    assert not metrics["data"]["simulated"]
    assert metrics["test"]["support"]["N"] == 310
    assert metrics["test"]["support"]["A"] == round(
        wfdb.rdann(str(tmp_path / "100"), "atr").symbol.count("A") * 310 / 1060
    )
    with pytest.raises(EcgTorchError, match="lacks record 101"):
        train("experiment=inter_patient", *words)


def test_method_1_on_real_beats(real_data, train):
    words = [f"data.root={real_data('mitdb')}", "model=mkl", "search=none", "fit.n_features=null"]
    _, metrics = train("experiment=ensemble_mkl", *words)
    assert metrics["data"]["beats"] == {"train": 4500, "test": 1860}
    assert metrics["test"]["accuracy"] > 0.985


def test_method_2_on_real_beats(real_data, train):
    _, metrics = train("experiment=wavelet_svm", f"data.root={real_data('mitdb')}")
    assert metrics["data"]["beats"] == {"train": 3382, "test": 3382}
    assert metrics["test"]["accuracy"] > 0.98


def test_a_training_record_is_known_under_another_name(real_data, train, tmp_path):
    words = ["data.records=[101,118]", "features=[rr]", "model=svm", "search=none"]
    folder, _ = train("experiment=ensemble_mkl", f"data.root={real_data('mitdb')}", *words)
    noisy = ["data=nstdb", f"data.root={real_data('nstdb')}", "data.records=118e00"]
    assert "training saw record 118e00." in evaluate(folder, tmp_path, *noisy)["data"]["note"]


def test_a_checkpoint_is_not_scored_as_another_experiment(trained, tmp_path):
    with pytest.raises(EcgTorchError, match="comes from experiment=wavelet_svm"):
        evaluate(trained("wavelet_svm")[0], tmp_path, "experiment=inter_patient")


HALF_THE_BEATS = """
from ecg_torch.detect import PanTompkins

class EverySecond(PanTompkins):
    def find(self, leads, fs):
        return super().find(leads, fs)[::2]
"""


@pytest.mark.parametrize("name", ["inter_patient", "wavelet_svm", "ensemble_mkl"])
def test_evaluation_honours_another_detector(name, trained, tmp_path, monkeypatch):
    (tmp_path / "my_detectors.py").write_text(HALF_THE_BEATS)
    monkeypatch.syspath_prepend(tmp_path)
    folder, before = trained(name)
    after = evaluate(folder, tmp_path, "detector._target_=my_detectors.EverySecond")
    if name == "inter_patient":
        raw = after["test"]["end_to_end"]
        assert sum(raw["missed"].values()) / sum(raw["support"].values()) == pytest.approx(
            0.5, abs=0.02
        )
    else:
        tested, kept = (run["data"]["beats"]["test"] for run in (before, after))
        assert kept / tested == pytest.approx(0.5, abs=0.15)
        assert f"The detector missed {tested - kept} test beats" in after["data"]["note"]
