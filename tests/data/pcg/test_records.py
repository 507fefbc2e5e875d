from collections import Counter

import numpy as np
import pytest
import soundfile
import torch

from ecg_torch.data.folds import deal_folds
from ecg_torch.data.pcg.circor import load_circor
from ecg_torch.data.pcg.folder import load_folder
from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.data.pcg.splits import murmur_strata, split_by_patient
from ecg_torch.data.pcg.states import read_states
from ecg_torch.detect.pcg.bands import window_means
from ecg_torch.errors import EcgTorchError
from ecg_torch.simulate.pcg import simulate_heart_sounds

TABLE = """Patient ID,Murmur,Murmur locations,Diastolic murmur timing,Additional ID
1,Present,MV+TV,nan,nan
2,Absent,nan,nan,1.0
3,Present,PV,Early-diastolic,nan
4,Unknown,nan,nan,nan
"""


def write_sounds(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        soundfile.write(folder / name, np.zeros(8), 4000)


def test_circor_with_several_sites_takes_links_and_a_corrupt_annotation(tmp_path):
    data = tmp_path / "training_data"
    names = ("1_AV", "1_MV_1", "1_MV_2", "2_AV", "3_PV", "4_AV", "5_AV")
    write_sounds(data, *(f"{name}.wav" for name in names))
    (tmp_path / "training_data.csv").write_text(TABLE)
    (data / "1_AV.tsv").write_text("0\t1\t0\n1\t1.1\t1\n1.1\t1.3\t2\n")
    (data / "2_AV.tsv").write_text("0\t1\t28\n")
    database = load_circor(tmp_path)
    assert [(record.patient, record.label) for record in database.records.values()] == [
        ("1", "normal"),
        ("1", "systolic_murmur"),
        ("1", "systolic_murmur"),
        ("1", "normal"),
        ("3", "diastolic_murmur"),
        ("4", None),
    ]
    assert database.records["1_AV"].annotation.tolist() == [[1, 1.1, 0], [1.1, 1.3, 1]]
    assert [note.split()[0] for note in database.notes] == ["2_AV.tsv", "5_AV.wav"]


def test_an_empty_circor_folder_is_explained(tmp_path):
    with pytest.raises(EcgTorchError, match=r"training_data\.csv"):
        load_circor(tmp_path)


def test_split_and_folds_keep_patients_whole_and_balanced():
    labels = ["normal"] * 20 + ["systolic_murmur"] * 10 + ["diastolic_murmur"] * 2
    records = [
        HeartSoundRecord(f"{patient}{site}", str(patient), label if site == "a" else "normal", 0, 0)
        for patient, label in enumerate(labels)
        for site in "ab"
    ]
    training, test = split_by_patient(records, test_only=["diastolic_murmur"])
    assert not {r.patient for r in training} & {r.patient for r in test}
    assert Counter(r.label for r in test) == {
        "normal": 17,
        "systolic_murmur": 3,
        "diastolic_murmur": 2,
    }
    assert split_by_patient(records[::-1], test_only=["diastolic_murmur"])[1] == test[::-1]
    assert split_by_patient(records, seed=1, test_only=["diastolic_murmur"])[1] != test
    patients = [record.patient for record in records]
    folds = [*map(deal_folds(patients, 5, strata=murmur_strata(records, "0")).get, patients)]
    assert sorted(folds[40:60:2]) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_own_folder_as_a_spreadsheet_saves_it(tmp_path):
    write_sounds(tmp_path, "a b.wav", "ward/é.flac", "c.wav")
    text = "File;Label;Patient\na b;Normal;P1\nward\\é.flac;Systolic murmur;p1\nc.wav;;P2\n"
    (tmp_path / "labels.csv").write_text(text, encoding="utf-16")
    records = list(load_folder(tmp_path, tmp_path / "labels.csv").records.values())
    assert [(r.patient, r.label) for r in records] == [
        ("p1", "normal"),
        ("p1", "systolic_murmur"),
        ("p2", None),
    ]
    assert records[1].open().fs == 4000


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("name,class\na.wav,normal\n", "header"),
        ("file,label\n", "some rows"),
        ("file,label\nb.wav,normal\n", "b.wav"),
        ("file,label\na.wav,murmur\n", "systolic_murmur"),
        ("file,label\na.wav,normal\na,normal\n", "twice"),
        ("file,label,patient\na.wav,normal,\n", "no patient"),
    ],
)
def test_faulty_label_tables_are_explained(tmp_path, text, hint):
    write_sounds(tmp_path, "a.wav")
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(EcgTorchError, match=hint):
        load_folder(tmp_path, tmp_path / "labels.csv")


@pytest.mark.parametrize(("label", "state"), [("systolic_murmur", 1), ("diastolic_murmur", 3)])
def test_a_simulated_murmur_lies_in_its_phase(label, state):
    normal = simulate_heart_sounds(5, seed=3)
    murmur = simulate_heart_sounds(5, seed=3, label=label).signal - normal.signal
    power = window_means(murmur.square(), normal.annotation[:, :2] * normal.fs).view(-1, 4).mean(0)
    assert power[state] > 0.9 * power.sum()
    assert torch.equal(simulate_heart_sounds(5, seed=3).signal, normal.signal)


@pytest.mark.parametrize("line", ["1.5\t2\t3", '"1.5"\t"2"\t"3"', "1,5;2;3;", "1.5,2,3"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_states_as_a_spreadsheet_saves_them(line, encoding, tmp_path):
    (tmp_path / "a.tsv").write_text(f"{line}\r\n", encoding)
    assert read_states(tmp_path / "a.wav", []).tolist() == [[1.5, 2, 2]]
