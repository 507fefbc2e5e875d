"""The wheel, installed away from the checkout, with this environment's dependencies."""

import csv
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ecg_torch.data import simulate_ecg

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder, the wheel's command, and a function that runs words there."""
    tmp_path = tmp_path_factory.mktemp("wheel")

    def run(*words):
        process = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert process.returncode == 0, process.stderr
        return process.stdout

    offline = ("--no-deps", "--no-index", "--quiet")
    run(sys.executable, "-m", "pip", "wheel", *offline, "--no-build-isolation", ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python, command = (tmp_path / "env/bin" / name for name in ("python", "ecg-torch"))
    [wheel] = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", *offline, wheel)
    [site] = tmp_path.glob("env/lib/*/site-packages")
    # A folder named in a .pth file is searched, but its own .pth files are not read.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib") + os.linesep)
    assert (site / "ecg_torch/py.typed").exists()
    assert run(python, "-c", "import ecg_torch; print(ecg_torch.__file__)").startswith(str(site))
    return tmp_path, command, run


def test_the_builtin_model_finds_real_af_from_the_wheel(real_data, installed):
    folder, command, run = installed
    run(command, "analyze", real_data("mitdb") / "221", "--model=builtin", "--out=builtin")
    with (folder / "builtin/summary.csv").open(encoding="utf-8") as file:
        [row] = csv.DictReader(file)
    assert float(row["af_burden"]) > 0.9
    assert (int(row["count_V"]), int(row["count_S"])) == pytest.approx((396, 0), abs=10)


def test_every_command_runs_from_the_wheel(installed, quick):
    tmp_path, command, run = installed
    # The torch solver, since compiling the host's afresh would take half a minute.
    uncompiled = ("fit.genetic_selection=false", "model.member.backend=torch", "search.method=none")
    run(command, "train", *quick["ensemble_mkl"], *uncompiled, "output_dir=run")
    assert "Accuracy" in run(command, "evaluate", "ckpt=run/model.ckpt")
    np.save(tmp_path / "ecg.npy", simulate_ecg(20, 500, seed=0, n_leads=4).signal.numpy())
    soundfile.write(tmp_path / "hum.wav", np.sin(np.arange(40_000) / 9) / 2, 4000)
    run(command, "analyze", "ecg.npy", "--fs=500", "--lead=1", "--model=run", "--out=analyze")
    run(command, "fetal", "ecg.npy", "--fs=500", "--out=fetal")
    run(command, "pcg", "hum.wav", "--out=pcg")
    told = ("--fs=500", "--unit=mV", "--leads=II,V1,V2,V5")
    assert "diagnosis" in run(command, "classify", "ecg.npy", *told, "--out=classify")
    for report in ("analyze/ecg.html", "classify/ecg.html", "fetal/ecg.html", "pcg/hum.html"):
        assert "not a diagnosis" in (tmp_path / report).read_text("utf-8")
