from dataclasses import replace

import numpy as np
import pytest
import wfdb

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.data.ecg.protocols import split_by_patient
from ecg_torch.errors import EcgTorchError
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.ecg.qrs.task import _split
from ecg_torch.training.runs.schema import ProtocolSettings

BEATS = ["experiment=inter_patient", "features=[rr]", "model=svm", "fit.variations=0"]
BEATS += ["fit.calibration_folds=1", "fit.tune_decisions=false", "protocol.end_to_end=false"]


def test_the_catalogue_knows_patients_across_databases():
    incart, mitdb, nstdb = map(open_database, ("incartdb", "mitdb", "nstdb"))
    assert (len(incart.records), len(set(incart.patients.values()))) == (75, 32)
    assert len(set(mitdb.patients.values())) == 47
    assert set(nstdb.patients.values()) == {mitdb.patient("118"), mitdb.patient("119")}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["incartdb", "nstdb"])
def test_sides_and_folds_hold_whole_patients(name, seed):
    database = open_database(name)
    protocol = Protocol(ProtocolSettings(split="by_patient", classes={}))
    named = Protocol(replace(protocol.settings, test_records=[database.records[0]]))
    for train, test in (*(p._sides(database, seed) for p in (protocol, named)), _split(database)):
        assert train
        assert test
        assert not {*map(database.patient, train)} & {*map(database.patient, test)}
    labels = dict.fromkeys(database.records, np.array([0, 1]))
    split = split_by_patient(
        labels, list(labels), [], folds=2, seed=seed, patients=database.patients
    )
    pairs = {(database.patient(record), roles[0]) for record, roles in split.roles.items()}
    assert len(pairs) == len(set(database.patients.values()))


@pytest.mark.parametrize("experiment", [BEATS, ["experiment=qrs_mwknn"]], ids=["beats", "qrs"])
def test_one_patient_is_split_by_record_with_a_warning(experiment, train):
    words = ["data=nstdb", "data.records=[118e06,118e12,118e18,118e24,118e00]"]
    with pytest.warns(UserWarning, match="by record: the patients of test record 118e"):
        assert train(*experiment, *words)[1]["data"]["protocol"] == "by record"


@pytest.fixture
def own_records(tmp_path):
    folder = tmp_path / "own"
    folder.mkdir()
    for seed, name in enumerate("abcdef"):
        ecg = simulate_ecg(40, 250, seed=seed // 2, beat_mix={"N": 3, "V": 1})
        options = {"write_dir": str(folder)}
        wfdb.wrsamp(name, 250, ["mV"], ["II"], ecg.signal.double().numpy().T, fmt=["16"], **options)
        wfdb.wrann(name, "atr", ecg.samples.numpy(), list(ecg.symbols), **options)
    return folder


def test_unknown_patients_are_split_by_record_until_a_table_names_them(own_records, train):
    words = [*BEATS, "data.name=own", f"data.root={own_records}"]
    with pytest.warns(UserWarning, match=r"is unknown.*data\.patients=FILE"):
        assert train(*words)[1]["data"]["protocol"] == "by record"
    table = own_records.with_name("who is who.csv")
    table.write_text("Record;Patient\na;P1\nB.hea;p1\nc;P2\nd;P2\ne;P3\nf;P3\n", "utf-16")
    data = train(*words, f"data.patients={table}")[1]["data"]
    assert data["protocol"] == "inter-patient"
    assert "".join(sorted(data["test_records"])) in ("ab", "cd", "ef")


def test_headers_may_name_the_patient(own_records):
    for name in "ab":
        with (own_records / f"{name}.hea").open("a") as header:
            header.write("# patient 7\n")
    assert open_database("own", root=own_records).patients == {"a": "own/7", "b": "own/7"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,who\n100,x\n", "needs a header"),
        ("record,patient\n999,x\n", "names no record of mitdb"),
        ("record,patient\n100,x\n100,y\n", "two patients"),
    ],
)
def test_a_faulty_table_of_patients_is_explained(text, message, tmp_path):
    (tmp_path / "patients.csv").write_text(text)
    with pytest.raises(EcgTorchError, match=message):
        open_database("mitdb", patients=tmp_path / "patients.csv")


def test_another_record_of_a_training_patient_is_not_new(train, tmp_path):
    folder, _ = train(*BEATS, "data.records=[119,201,209,200]")
    words = [f"ckpt={folder}", "data.records=[202]", f"output_dir={tmp_path}"]
    data = run_experiment("evaluate", words)["data"]
    assert data["protocol"] == "intra-patient"
    assert "the patient of 202" in data["note"]
