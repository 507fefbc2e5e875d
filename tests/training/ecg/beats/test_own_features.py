import csv
import sys

import numpy as np
import pytest

from ecg_torch.cli import main
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import simulate_ecg

SOURCE = """
import torch

class Peaks(torch.nn.Module):
    def __init__(self, parts, fault=None):
        super().__init__()
        self.parts, self.fault = parts, fault
        self.register_buffer("centre", torch.empty(0))

    def fit(self, beats, labels):
        self.centre = beats.waveforms.mean(dim=0)

    def forward(self, beats):
        peaks = torch.nn.functional.adaptive_max_pool1d(beats.waveforms - self.centre, self.parts)
        values = torch.cat([peaks, beats.rr_before[:, None]], dim=1)
        return {None: values, "shape": values.T, "nan": (values - 9).log(), "type": [1]}[self.fault]
"""


@pytest.fixture
def train_with_own(tmp_path, monkeypatch, quick):
    (tmp_path / "my_lab.py").write_text(SOURCE)
    (tmp_path / "conf/features").mkdir(parents=True)
    (tmp_path / "conf/features/peaks.yaml").write_text("peaks: {_target_: my_lab.Peaks, parts: 12}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    words = ["train", "--config-dir", "conf", *quick["wavelet_svm"], "features=peaks"]
    yield lambda *overrides: main([*words, "output_dir=run", *overrides])
    sys.modules.pop("my_lab", None)


def test_it_trains_evaluates_and_analyses_but_only_when_trusted(train_with_own, tmp_path, capsys):
    assert train_with_own() == 0
    del sys.modules["my_lab"]
    np.save("ecg.npy", simulate_ecg(30, 250, seed=3).signal[0].numpy())
    evaluate = ["evaluate", "ckpt=run/model.ckpt"]
    analyze = ["analyze", "ecg.npy", "--fs", "250", "--out", "out", "--model", "run/model.ckpt"]
    for command in (evaluate, analyze):
        assert main(command) == 1
        assert "'my_lab.Peaks'" in capsys.readouterr().err
    assert "my_lab" not in sys.modules
    assert main([*evaluate, "trust=true"]) == main([*analyze, "--trust"]) == 0
    with (tmp_path / "out/ecg.beats.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 20
    assert {row["label"] for row in rows} <= set("NLRA/")


@pytest.mark.parametrize(
    ("fault", "words"), [("shape", "returned shape (13,"), ("nan", "NaN"), ("type", "a list")]
)
def test_a_faulty_extractor_is_named(train_with_own, fault, words, capsys):
    assert train_with_own(f"+features.peaks.fault='{fault}'") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "'peaks' (Peaks)" in line
    assert words in line


def test_broken_yaml_is_named(train_with_own, tmp_path, capsys):
    (tmp_path / "conf/features/peaks.yaml").write_text("peaks: _target_: my_lab.Peaks")
    assert train_with_own() == 1
    [line] = capsys.readouterr().err.splitlines()
    assert 'peaks.yaml", line 1' in line


def test_the_builtin_networks_as_an_extractor_are_known_to_have_seen_ds2(
    train, real_data, tmp_path
):
    words = ["experiment=inter_patient", "features=[builtin,rr]", "features.builtin.members=1"]
    words += [f"data.root={real_data('mitdb')}", "data.records=[106,119,223,200]", "model.size=1"]
    folder, metrics = train(*words, "fit.variations=2", "fit.epochs=2", "fit.calibration_folds=1")
    assert metrics["data"]["protocol"] == "intra-patient"
    assert "record 200 through the shipped weights of builtin" in metrics["data"]["note"]
    assert metrics["test"]["end_to_end"]["f1"]["V"] > 0.9
    assert (
        metrics["fit"]["worth"]["extractors"]["builtin"]["loss_without"]
        > metrics["fit"]["worth"]["loss"]
    )
    again = run_experiment("evaluate", [f"ckpt={folder}", f"output_dir={tmp_path}"])
    assert (again["test"], again["data"]["note"]) == (metrics["test"], metrics["data"]["note"])


def test_a_gamma_that_does_not_suit_the_features_is_named_with_its_fix(train, quick, recwarn):
    words = [*quick["wavelet_svm"], "features=builtin"]
    assert train(*words, "model.gamma=null")[1]["test"]["kappa"] > 0.7
    assert not [each for each in recwarn if "gamma" in str(each.message)]
    with pytest.warns(UserWarning, match="too large for 256 features.*model.gamma=null"):
        train(*words)
