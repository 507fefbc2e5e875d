import pytest
import torch

from ecg_torch.data import open_database
from ecg_torch.detect.rhythm.sequence import sequence_ensemble
from ecg_torch.io.checkpoints.weights import shipped_training_records
from ecg_torch.training.ecg.beats.matching import annotations
from ecg_torch.training.ecg.builtin.records import DetectedRecord, deal_patients
from ecg_torch.training.ecg.builtin.validation import Outputs, Split, label_left_out

LEFT_OUT_OF_MITDB = [  # by each shipped member
    "100 104 106 112 113 117 119 205 209 210 214 220",
    "107 109 118 121 122 203 213 215 219 221 232 234",
    "111 123 200 201 202 207 208 217 228 230 231 233",
    "101 102 103 105 108 114 115 116 124 212 222 223",
]


def test_the_folds_of_the_shipped_members_can_be_dealt_again(real_data):
    records, seen = [], shipped_training_records("builtin")
    for name in ("cinc2017", "ludb", "mitdb"):  # those that are dealt later change nothing here
        database = open_database(name, root=real_data(name))
        wanted = [each.record for each in seen if each.database == name]
        if not set(wanted) <= set(database.records):
            pytest.skip(f"needs every record of {name} that the shipped model saw")
        records += [(database, annotations(database.load(record))) for record in wanted]
    folds = deal_patients(records, 4)
    for fold, names in enumerate(LEFT_OUT_OF_MITDB):
        assert {folds[database.patient(name)] for name in names.split()} == {fold}


def test_no_fold_is_labelled_by_a_calibration_that_it_helped_fit():
    database, thresholds = open_database("mitdb"), sequence_ensemble(0).thresholds
    logits = torch.tensor([2.0, 0, 0, 0, 0, *[-9] * 5]).expand(200, -1)  # always N

    def fold(name, wrong):
        beats = (300 * torch.arange(200), torch.arange(200) == 0, None)
        detected = DetectedRecord("mitdb", name, database.load(name), False, *beats)
        true = 2 * (torch.arange(200) < wrong)
        return Split({detected.patient}, [detected], [Outputs(true, logits, None)])

    folds = [fold("100", wrong=0), fold("101", wrong=80)]
    (_, flawless), (_, faulty) = label_left_out(folds, folds, thresholds)
    assert (flawless.confidence - 0.6).abs().max() < 0.03
    assert faulty.confidence.min() > 0.97
