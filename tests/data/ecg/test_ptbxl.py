import csv

import numpy as np
import pytest
import wfdb

from ecg_torch import EcgTorchError
from ecg_torch.data import open_database
from ecg_torch.training.ecg.builtin.ptbxl_split import as_reported, fitted_part, set_aside

# The statements, the report, and the verdict that follows.
RECORDS = [
    ("{'NORM': 100.0, 'SR': 0.0}", "sinusrhythmus", "normal"),
    ("{'CLBBB': 100.0, 'SR': 0.0}", "left bundle branch block", "normal"),
    ("{'SR': 0.0}", "premature atrial contraction(s), otherwise normal", "other"),
    ("{'PVC': 100.0, 'SR': 0.0}", "", "other"),
    ("{'AFIB': 0.0}", "", "af"),
    ("{'AFLT': 100.0}", "", "flutter"),
    ("{'3AVB': 100.0, 'SR': 0.0}", "", "av_block"),
    ("{'1AVB': 100.0, 'SR': 0.0}", "", "normal"),
    ("{'PSVT': 100.0}", "", "svt"),
    ("{'PACE': 100.0, 'AFIB': 0.0}", "", "paced"),
]


@pytest.fixture
def folder(tmp_path):
    """Each record lies in the fold of its number."""
    (signals := tmp_path / "records100/00000").mkdir(parents=True)
    rows = [["patient_id", "scp_codes", "report", "extra_beats", "strat_fold", "filename_lr"]]
    for fold, (codes, report, _) in enumerate(RECORDS, start=1):
        name, leads = f"{fold:05}_lr", np.sin(np.arange(200.0)).reshape(-1, 2)
        wfdb.wrsamp(name, 100, ["mV"] * 2, ["I", "II"], leads, fmt=["16"] * 2, write_dir=signals)
        rows.append([f"{700 + fold}.0", codes, report, "", fold, f"records100/00000/{name}"])
    with (tmp_path / "ptbxl_database.csv").open("w", newline="") as file:
        csv.writer(file).writerows([*rows, [1, "{'SR': 0}", "", "", 1, "records100/absent_lr"]])
    return tmp_path


def test_the_table_gives_each_record_on_disk_its_verdict_and_its_patient(folder):
    database = open_database("ptbxl", root=folder)
    assert [database.load(name).verdict for name in database.records] == [x[2] for x in RECORDS]
    assert database.patient("00003_lr") == "ptbxl/703"


def test_folds_9_and_10_are_never_fitted(folder):
    database = open_database("ptbxl", root=folder)
    assert fitted_part(database).records == database.records[:8]
    assert set_aside(database).records == database.records[8:]


def test_training_trusts_no_code_that_the_report_contradicts(folder):
    table = folder / "ptbxl_database.csv"
    text = table.read_text().replace("sinusrhythmus", "fÖrmaksflimmer")
    text = text.replace("{'AFIB': 0.0},", "{'AFIB': 0.0},vorhofflimmern/-flattern")
    table.write_text(text.replace("{'AFLT': 100.0},", "{'PACE': 0},wandernder schrittmacher"))
    database = open_database("ptbxl", root=folder)
    assert {"00001_lr", "00006_lr"} == set(database.records[:8]) - {*fitted_part(database).records}
    assert (record := database.load("00005_lr")).statements == ("AFIB",)
    assert as_reported(database, record).statements == ("AFIB", "AFLT")


@pytest.mark.parametrize("text", [None, "", "ecg_id;patient_id\n1;2\n"])
def test_a_missing_or_damaged_table_is_named(folder, text):
    table = folder / "ptbxl_database.csv"
    table.unlink() if text is None else table.write_text(text)
    with pytest.raises(EcgTorchError, match=r"ptbxl_database\.csv|download ptbxl"):
        open_database("ptbxl", root=folder)
