import argparse
import csv
from pathlib import Path

import pytest

from ecg_torch.cli.batch import add_file_arguments, process_files
from ecg_torch.errors import EcgTorchError


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names, text="good"):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def copy(path, stem):
    text = path.read_text()
    if text == "bad":
        raise EcgTorchError(f"{path} is bad.")
    if text == "surprising":
        raise KeyError(text)
    Path(f"{stem}.beats.csv").write_text(str(path), encoding="utf-8")
    return {"size": len(text)}


def run(*words, out="out"):
    parser = argparse.ArgumentParser()
    add_file_arguments(parser)
    status = process_files(parser.parse_args([*words, "--out", out]), "ecg", ["size"], copy)
    with Path(out, "summary.csv").open(encoding="utf-8") as file:
        return status, list(csv.DictReader(file))


def test_bad_files_stop_no_other(capsys):
    make("a.csv", text="bad")
    make("b.csv", text="surprising")
    make("d.csv")
    Path("empty").mkdir()
    status, rows = run("a.csv", "b.csv", "c.csv", "empty", "d.csv")
    assert status == 1
    assert [bool(row["error"]) for row in rows] == [True] * 4 + [False]
    assert rows[-1] == {"file": "d.csv", "size": "4", "output": "d", "error": ""}
    errors = capsys.readouterr().err.splitlines()
    assert (errors[0], len(errors)) == ("error: a.csv is bad.", 5)


def test_inputs_with_one_stem_keep_their_own_results():
    names = ["x/a.csv", "y/a.csv", "y/A.txt", "a_2.csv"]
    make(*names)
    status, rows = run(*names, names[0])
    assert (status, [row["output"] for row in rows]) == (0, ["a", "a_3", "A_4", "a_2"])
    assert [Path("out", f"{row['output']}.beats.csv").read_text() for row in rows] == names


def test_odd_names_work_and_stay_text():
    names = ["=1+1.csv", "<script>.csv", "é, [b] v1.2.csv"]
    make(*names)
    status, rows = run(*names)
    assert (status, [row["file"] for row in rows]) == (0, ["'=1+1.csv", *names[1:]])
    assert Path("out/é, [b] v1.2.beats.csv").exists()
    assert run(*names, "--overwrite") == (0, rows)


def test_a_folder_gives_each_recording_once_and_no_results():
    make("in/b.EDF", "in/a.dat", "in/a.atr", "in/part.dat", "in/.hidden.csv", "in/README.txt")
    make("in/a.hea", "in/part.hea", text="a 1 360 2\na.dat 16\n")
    make("in/whole.hea", text="whole/1 1 360 2\npart 2\n")
    for _ in range(2):
        status, rows = run("in", "in/a.dat", "--overwrite", out="in")
        assert (status, [row["output"] for row in rows]) == (0, ["a", "b", "whole"])


def test_earlier_results_stay_unless_asked(capsys):
    make("x/a.csv", "y/a.csv", "b.csv")
    run("x/a.csv")
    status, rows = run("y/a.csv", "b.csv")
    assert (status, [row["file"] for row in rows]) == (1, ["x/a.csv", "b.csv"])
    assert Path("out/a.beats.csv").read_text() == "x/a.csv"
    assert "--overwrite" in capsys.readouterr().err
    status, rows = run("y/a.csv", "--overwrite")
    assert (status, [row["file"] for row in rows]) == (0, ["y/a.csv", "b.csv"])


@pytest.mark.parametrize(("out", "message"), [("a.csv", "Cannot write"), ("mine", "--overwrite")])
def test_an_unfit_output_folder_is_refused_first(out, message):
    make("a.csv", "mine/summary.csv")
    with pytest.raises(EcgTorchError, match=message):
        run("a.csv", out=out)
    assert Path("mine/summary.csv").read_text() == "good"


def test_overwriting_leaves_no_result_of_the_earlier_recording():
    make("first/a.csv", "second/a.csv", "out/b.qrs", "b.csv")
    run("first/a.csv")
    make("out/a.html")
    assert run("second/a.csv", "b.csv", "--overwrite")[0] == 0
    assert not Path("out/a.html").exists()
    assert Path("out/a.beats.csv").read_text() == str(Path("second/a.csv"))
    assert Path("out/b.qrs").exists()  # no run of ours wrote it
