import csv

import pytest
import torch
import wfdb

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.text.table import read_table
from ecg_torch.io.results.annotations import write_annotations
from ecg_torch.io.results.tables import write_csv
from ecg_torch.pipelines.ecg.aami import AAMI_OF_SYMBOL


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    row = ["=1+1", " @x", "-a.csv", 'é, "b"\n', "-0.5", -2, float("nan"), None]
    write_csv(tmp_path / "t.csv", list("abcdefgh"), [row])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        _, written = csv.reader(file)
    assert written == ["'=1+1", "' @x", "'-a.csv", 'é, "b"\n', "-0.5", "-2", "", ""]


@pytest.mark.parametrize("fs", [360, 513.625])
@pytest.mark.parametrize(
    "samples", [[], [0], [0, 1023, 2047, 2048, 10**5, 2**31 + 10**6], list(range(5, 24))]
)
def test_wfdb_reads_our_annotations(tmp_path, fs, samples):
    symbols = sorted(AAMI_OF_SYMBOL)[: len(samples)]
    write_annotations(tmp_path / "a b.é.qrs", torch.tensor(samples), symbols, fs)
    read = wfdb.rdann(str(tmp_path / "a b.é"), "qrs")
    assert (read.sample.tolist(), read.symbol, read.fs) == (samples, symbols, fs)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("top", ["", "Labels|\n\n", "sep=|\n", "Details||More\n"])
def test_small_tables(tmp_path, encoding, delimiter, top):
    text = top + 'File| LABEL |Note|\r\n"é,;.wav"|normal|\r\n||\r\nb.wav| murmur |loud\r\n'
    (tmp_path / "t.csv").write_bytes(text.replace("|", delimiter).encode(encoding))
    assert read_table(tmp_path / "t.csv") == [
        {"file": "é,;.wav", "label": "normal", "note": ""},
        {"file": "b.wav", "label": "murmur", "note": "loud"},
    ]


@pytest.mark.parametrize(
    ("text", "message"), [("a,A\n1,2\n", "two columns"), ("a,b\n1,2\n1,2,3\n", "more cells")]
)
def test_ambiguous_tables_are_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(EcgTorchError, match=message):
        read_table(tmp_path / "t.csv")
