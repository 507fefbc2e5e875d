import csv
import json
import warnings
from pathlib import Path

import pytest
import yaml

from ecg_torch.cli import main
from ecg_torch.cli.config import compose, option_names
from ecg_torch.cli.experiments import _resolve
from ecg_torch.training.runs.settings import read_settings

QRS = ["evaluate", "experiment=qrs_pan_tompkins", "data.records=[100]"]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", option_names("experiment"))
def test_every_experiment_fits_the_schema_of_its_task(name):
    with warnings.catch_warnings(action="error"):
        assert read_settings(_resolve(compose([f"experiment={name}"]))).seed == 0


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("model=svm", "model"),
        ("+qrs.tolerence=0.05", "qrs.tolerence"),
        ("+colour=red", "colour"),
        ("trainer.max_epochs=3", "trainer.max_epochs"),
        ("+data.test_share=0.5", "data.test_share"),
    ],
)
def test_a_setting_that_the_task_does_not_read_is_named(override, named, capsys):
    assert main([*QRS, override]) == 0
    [line] = capsys.readouterr().err.splitlines()
    assert f"does not read {named}," in line


def test_only_the_settings_that_this_model_ignores_are_named(quick, capsys):
    read = ["model.c=5", "pipeline.pca=8", "protocol.folds=3", "fit.outlier_share=0.01", "seed=2"]
    assert main(["train", *quick["wavelet_svm"], *read, "fit.epochs=3", "fit.mkl_steps=2"]) == 0
    [line] = capsys.readouterr().err.splitlines()
    assert "does not read fit.epochs, fit.mkl_steps," in line


def test_a_key_may_be_added_although_it_now_exists():
    assert main([*QRS, "+trainer.precision=32", "+data.patients=null"]) == 0


def compared(folder):
    assert main(["compare", str(folder), "--csv", "table.csv"]) == 0
    with Path("table.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_runs_of_different_length_are_not_seeds_of_each_other(quick, tmp_path):
    words = ["train", "-m", *quick["wavelet_ffnn"], "trainer.max_epochs=1,2", "output_dir=sweep"]
    assert main(words) == 0
    for run in "01":
        assert main(["evaluate", f"ckpt=sweep/{run}", f"output_dir=scores/{run}"]) == 0
    for folder in ("sweep", "scores"):
        rows = [(row["trainer.max_epochs"], row["runs"]) for row in compared(folder)]
        assert rows == [("1", "1"), ("2", "1")]


def test_seeds_are_gathered_whatever_the_device_or_the_release(tmp_path):
    assert main([*QRS, "output_dir=runs/new"]) == main([*QRS, "seed=1", "output_dir=runs/old"]) == 0
    file = tmp_path / "runs/old/config.yaml"
    config = yaml.safe_load(file.read_text())
    config["trainer"]["accelerator"] = "gpu"
    del config["trainer"]["precision"], config["callbacks"], config["data"]["patients"]
    file.write_text(yaml.safe_dump(config))
    assert [row["runs"] for row in compared("runs")] == ["2"]


def test_a_retrained_solver_is_scored_again_and_apart(tmp_path, capsys):
    learn = ["train", "experiment=learned_sl0", "data.records=[a01,a02]", "output_dir=sl0"]
    learn += ["fit.epochs=1", "fit.blocks=64", "compressions=[0.5]", "overwrite=true"]
    sweep = ["evaluate", "-m", "experiment=fetal_cs", "data.records=[a02]", "solver_ckpt=sl0"]
    sweep.append("output_dir=sweep")
    assert main(learn) == main(sweep) == main(sweep) == 0
    assert capsys.readouterr().out.count("already finished") == 1
    assert main([*learn, "fit.learning_rate=0.2"]) == main(sweep) == 0
    assert "already finished" not in capsys.readouterr().out
    solvers = {
        json.loads(f.read_text())["data"]["solver"] for f in tmp_path.glob("sweep/*/m*.json")
    }
    assert {row["solver"] for row in compared("sweep")} == solvers
    assert len(solvers) == 2
