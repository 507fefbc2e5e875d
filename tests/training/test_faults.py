import errno
import json
import multiprocessing
import os
from contextlib import ExitStack
from pathlib import Path

import pytest
import torch
import yaml

from ecg_torch import load_checkpoint
from ecg_torch.cli import main
from ecg_torch.training.ecg.beats import searching
from ecg_torch.training.runs.run_folder import claim_folder

# Runs a command, and dies without any clean-up at the n-th call of a function.
KILLER = """
import os
from pkgutil import resolve_name
from ecg_torch.cli import main
owner, name = function.rsplit(".", 1)
owner, calls = resolve_name(owner), iter(range(call - 1))
original = getattr(owner, name)
def deadly(*args, **options):
    if next(calls, None) is None:
        os.kill(os.getpid(), 9)
    return original(*args, **options)
setattr(owner, name, deadly)
main(words)
"""
BEATS = "ecg_torch.training.ecg.beats"


def kill(function, call, words):
    server = multiprocessing.get_context("forkserver")  # imports torch once for all victims
    server.set_forkserver_preload(["ecg_torch.cli.experiments", f"{BEATS}.task"])
    names = {"function": function, "call": call, "words": words}
    victim = server.Process(target=exec, args=(KILLER, names))
    victim.start()
    victim.join()
    assert victim.exitcode == -9


def assert_same_run(folder, expected):
    models = (load_checkpoint(run).model.state_dict() for run in (folder, expected))
    torch.testing.assert_close(*models, rtol=0, atol=0)
    ours, theirs = (json.loads((run / "metrics.json").read_text()) for run in (folder, expected))
    assert (ours["test"], ours["fit"]) == (theirs["test"], theirs["fit"])
    assert sorted(os.listdir(folder)) == sorted(os.listdir(expected))  # noqa: PTH208


def test_killed_in_each_stage_it_resumes_to_the_same_model(train, quick, tmp_path, monkeypatch):
    expected, _ = train(*quick["ensemble_mkl"])
    words = ["train", *quick["ensemble_mkl"], f"output_dir={tmp_path}"]
    kill(f"{BEATS}.searching.score_subsets", 2, words)
    kill("ecg_torch.learn.svm.weighting.solve_duals", 3, words)
    kill("ecg_torch.report.page.write_text", 1, words)
    monkeypatch.setattr(searching, "_score", lambda *_: pytest.fail("scored a chromosome again"))
    assert main(words) == 0
    assert_same_run(tmp_path, expected)


def test_killed_mid_epoch_and_mid_write_a_net_resumes(train, quick, tmp_path):
    expected, _ = train(*quick["inter_patient"])
    words = ["train", *quick["inter_patient"], f"output_dir={tmp_path}"]
    kill(f"{BEATS}.net_training.weighted_loss", 40, words)
    assert any((tmp_path / ".resume").glob("*.ckpt"))
    kill("os.fsync", 5, words)
    assert main(words) == 0
    assert_same_run(tmp_path, expected)


@pytest.fixture
def command(quick, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ["train", *quick["wavelet_svm"]]


def error_line(capsys):
    [line] = capsys.readouterr().err.splitlines()
    return line


def test_a_run_is_never_overwritten_unasked(command, capsys):
    assert main(command) == main([*command, "seed=1"]) == 0
    first = Path("runs/wavelet_svm/1/model.ckpt").read_bytes()
    assert Path("runs/wavelet_svm/2/model.ckpt").read_bytes() != first
    again = [*command, "seed=2", "output_dir=runs/wavelet_svm/1"]
    assert main(again) == 1
    assert "overwrite=true" in error_line(capsys)
    assert Path("runs/wavelet_svm/1/model.ckpt").read_bytes() == first
    assert main([*again, "overwrite=true"]) == 0
    assert Path("runs/wavelet_svm/1/model.ckpt").read_bytes() != first


def test_progress_serves_only_the_same_settings_and_data(train, quick, tmp_path):
    config = yaml.safe_load((train(*quick["wavelet_svm"])[0] / "config.yaml").read_text())
    (tmp_path / "100.dat").write_text("old")
    config["data"]["root"], config["output_dir"] = str(tmp_path / "100.dat"), str(tmp_path / "run")
    progress = tmp_path / "run/.resume/tuning_1.ckpt"

    def claim(**changes):
        with ExitStack() as held:
            claim_folder({**config, **changes}, "name", held)

    with ExitStack() as running:
        claim_folder(config, "name", running)
        progress.touch()
        with pytest.raises(ValueError, match="Another run is writing"):
            claim()
    claim()
    with pytest.raises(ValueError, match="other settings or data"):
        claim(seed=1)
    (tmp_path / "100.dat").write_text("newer")
    with pytest.raises(ValueError, match="other settings or data"):
        claim()
    assert progress.exists()
    claim(overwrite=True)
    assert not progress.exists()


def test_a_full_disk_gives_one_line_and_keeps_the_old_run(command, capsys, monkeypatch):
    command.append("output_dir=run")
    assert main(command) == 0
    before = {file: file.read_bytes() for file in Path("run").iterdir()}

    def fill_up(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert main([*command, "seed=1", "overwrite=true"]) == 1
    assert "model.ckpt: No space left on device. Free some space" in error_line(capsys)
    assert {file: file.read_bytes() for file in Path("run").iterdir() if file.is_file()} == before


def test_an_unwritable_folder_is_refused_before_any_work(command, capsys, monkeypatch):
    def refuse(path, **_):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)  # permissions do not bind root
    monkeypatch.setattr(f"{BEATS}.task.train", lambda _: pytest.fail("began to train"))
    assert main(command) == 1
    assert "Permission denied. Check its permissions" in error_line(capsys)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("experiment=ensemble", "ensemble_mkl"),
        ("features=[wavelets]", "wavelet_pca"),
        ("sed=1", "seed"),
        ("model.gama=1", "model.gamma"),
        ("+model.gama=1", "gamma"),
        ("+fit.epoch=1", "epochs"),
        ("model.kernel=rbf", "gaussian"),
        ("model.c=high", "number"),
        ("fit.epochs=many", "a number"),
        ("fit.epochs=2.5", "whole number"),
        ("pipeline.window=0.5", "a list"),
        ("pipeline.recentre=maybe", "true or false"),
        ("detector=null", "cannot be null"),
        ("data.records=[]", "is empty"),
        ("data.records=118e00", "lacks record 118e00."),
        ("seed=-1", "whole number"),
        ("data.root=nowhere", "nowhere"),
        ("data.records=[100]", "two classes"),
        ("fit.variations=3", "by_patient"),
        ("ckpt=model.ckpt", "same command again"),
    ],
)
def test_a_wrong_setting_gives_one_line_with_the_fix(command, override, words, capsys):
    assert main([*command, override]) == 1
    assert words in error_line(capsys)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_without_a_gpu_the_gpu_trainer_gives_one_line(command, capsys):
    assert main([*command, "trainer=gpu"]) == 1
    assert "No GPU" in error_line(capsys)


@pytest.mark.parametrize("name", ["données (1), v2", "it's 1e3", "007"])
def test_a_path_is_taken_as_typed(command, name):
    assert main([*command, f"output_dir={name}"]) == 0
    assert main(["evaluate", f"ckpt={name}/model.ckpt", f"output_dir={name}/again"]) == 0
    assert Path(name, "again/metrics.json").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train experiment=pcg_mlp model=svm", "needs a HeartSoundPipeline"),
        ("evaluate experiment=fetal model=mlp data.records=a01", "not a MLP"),
        ("train experiment=pcg_mlp fit.epochs=abc", "must be a number"),
    ],
)
def test_other_tasks_explain_a_wrong_part(command, words, message, capsys):
    assert main(words.split()) == 1
    assert message in error_line(capsys)


def test_a_useless_model_is_called_so(command, capsys):
    assert main([*command, "model.c=1e-9", "model.gamma=1e4"]) == 0
    cause, verdict = capsys.readouterr().err.splitlines()
    assert "model.gamma=10000 is far too large" in cause
    assert "hardly better than chance" in verdict
