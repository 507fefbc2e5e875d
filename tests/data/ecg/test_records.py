from collections import Counter

import numpy as np
import pytest
import torch
import wfdb

from ecg_torch.data import DS1, DS2, open_database
from ecg_torch.data.ecg.verdicts import read_verdict
from ecg_torch.errors import EcgTorchError


@pytest.fixture
def folder(tmp_path):
    """A database of one record, with swapped leads and every kind of annotation."""
    signal = np.c_[np.linspace(0, 1, 2000), np.linspace(0, -1, 2000)]
    options = {"write_dir": str(tmp_path)}
    wfdb.wrsamp("114", 360, ["mV"] * 2, ["V5", "MLII"], signal, fmt=["16"] * 2, **options)
    wfdb.wrann("114", "atr", np.arange(1, 13) * 100, list('+N~V[!]"x|A['), **options)
    return tmp_path


def test_only_beats_are_beats_and_the_lead_is_chosen_by_name(folder):
    database = open_database("mitdb", root=folder)
    record = database.load("114")
    assert (record.samples.tolist(), record.symbols) == ([200, 400, 1100], ("N", "V", "A"))
    assert record.flutter.tolist() == [[500, 700], [1200, 2000]]
    assert record.leads == ("MLII", "V5")
    assert record.signal[:, -1].tolist() == pytest.approx([-1, 1], abs=1e-3)
    assert open_database("own", root=folder, lead="v5").load("114").leads[0] == "V5"
    block = database.describe("all")
    assert (block["simulated"], block["records"]) == (False, ["114"])
    assert "Moody" in block["credit"]


def test_an_absent_record_is_named(folder):
    with pytest.raises(EcgTorchError, match="lacks record 100, 207"):
        open_database("mitdb", root=folder, records=[100, 114, 207])


@pytest.mark.parametrize("root", [".", "absent"])
def test_a_given_root_never_falls_back(tmp_path, root):
    with pytest.raises(EcgTorchError, match=r"data\.root"):
        open_database("mitdb", root=tmp_path / root)


def test_truncated_annotations_are_refused(folder):
    (folder / "114.atr").write_bytes((folder / "114.atr").read_bytes()[:10])
    with pytest.raises(EcgTorchError, match=r"114\.atr is truncated"):
        open_database("mitdb", root=folder).load("114")


@pytest.mark.parametrize(
    ("name", "count", "fs", "n_leads", "lead"),
    [
        ("mitdb", 48, 360, 2, "MLII"),
        ("svdb", 78, 128, 2, "ECG1"),
        ("nstdb", 12, 360, 2, "MLII"),
        ("ludb", 200, 500, 12, "ii"),
        ("incartdb", 75, 257, 12, "II"),
    ],
)
def test_stand_ins_look_like_the_database_and_say_what_they_are(name, count, fs, n_leads, lead):
    database = open_database(name)
    record = database.load(database.records[-1])
    assert len(database.records) == count
    assert (record.fs, len(record.signal), record.leads[0]) == (fs, n_leads, lead)
    assert torch.equal(record.signal, database.load(record.name).signal)
    block = database.describe("all")
    assert block["simulated"] is True
    assert f"ecg-torch download {name}" in block["hint"]


@pytest.mark.parametrize("records", [DS1, DS2])
def test_each_simulated_half_holds_enough_of_each_class(records):
    database = open_database("mitdb", records=records)
    counts = Counter(symbol for name in records for symbol in database.load(name).symbols)
    assert min(counts[symbol] for symbol in "NLRAV") > 100
    assert not set(DS1) & set(DS2)


def test_real_flutter_and_wave_boundaries(real_data):
    record = open_database("mitdb", root=real_data("mitdb")).load("207")
    assert (len(record.samples), len(record.flutter)) == (1860, 6)
    waves = open_database("ludb", root=real_data("ludb")).load("1").waves
    assert waves.shape == (6, 9)
    assert (waves[1:-1].flatten().diff() > 0).all()


def test_a_table_of_labels_that_was_saved_otherwise_is_refused(tmp_path):
    for separator in ",;":
        (folder := tmp_path / str(ord(separator))).mkdir()
        (folder / "REFERENCE-v3.csv").write_text(f"A00/A00004{separator}A\nA00008{separator}~\n")
    assert read_verdict("cinc2017", tmp_path / "44", tmp_path / "A00004.hea") == "af"
    with pytest.raises(ValueError, match="download it again"):
        read_verdict("cinc2017", tmp_path / "59", tmp_path / "A00004.hea")
