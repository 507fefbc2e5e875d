import subprocess
import sys

import pytest
from omegaconf import OmegaConf

import ecg_torch
from ecg_torch.cli import main
from ecg_torch.cli.config import compose, option_names
from ecg_torch.io.checkpoints.blueprint import build
from ecg_torch.training.runs.schema import TASKS

GROUPS = ["data", "protocol", "denoise", "detector", "features", "model", "search", "trainer"]
OPTIONS = [f"{group}={name}" for group in GROUPS for name in option_names(group)]


@pytest.mark.parametrize("name", option_names("experiment"))
def test_every_experiment_composes(name):
    assert OmegaConf.to_container(compose([f"experiment={name}"]), resolve=True)["task"] in TASKS


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_composes_and_only_scikit_learn_needs_trust(option):
    config = OmegaConf.to_container(compose([option]), resolve=True)[option.split("=")[0]]
    assert build(config, trust=option == "model=sklearn") is not None


def test_without_an_experiment_they_are_listed(capsys):
    assert main(["evaluate"]) == 1
    assert "ensemble_mkl" in capsys.readouterr().err


def test_help_and_version_answer_without_torch():
    program = """
import sys
from ecg_torch.cli import main
commands = ["analyze", "classify", "fetal", "pcg", "train", "evaluate", "compare", "download"]
for words in [["--version"], ["--help"], *([command, "--help"] for command in commands)]:
    try:
        main(words)
    except SystemExit as stop:
        assert stop.code == 0
assert "torch" not in sys.modules
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert process.stdout.startswith(f"ecg-torch {ecg_torch.__version__}\n")
    assert "inter_patient" in process.stdout


@pytest.mark.parametrize("name", option_names("selection"))
def test_every_selection_leaves_40_features(name):
    config = compose(["experiment=ensemble_mkl", f"selection={name}"])
    assert {config.fit.n_features, config.pipeline.pca} == {40, None}
    assert config.fit.genetic_selection or name in ("nmi", "correlation")
