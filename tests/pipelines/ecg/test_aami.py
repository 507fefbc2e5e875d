import pytest

from ecg_torch import EcgTorchError
from ecg_torch.pipelines.ecg.aami import aami_of, wfdb_symbol

NAMES = {
    "N": "N, L, Normal, sinus, Normal beat, sinus_rhythm, NSR, LBBB, normal sinus rhythm",
    "S": "A, S, PAC, pacs, APC, SVEB, atrial premature beat, Supra-ventricular ectopic, SVES",
    "V": "V, E, r, pvc, VES, VPB, premature ventricular contraction, Ventricular, PVCs",
    "F": "F, fusion, Fusion beat",
    "Q": "Q, /, f, paced, Pacemaker",
    "?": "ectopic, premature, abnormal, not normal, other, noise, 1, class 2",
}


def test_common_names_have_their_class_and_vague_ones_none():
    expected = {name: aami for aami, names in NAMES.items() for name in names.split(", ")}
    assert aami_of(expected) == expected


def test_small_letters_are_wfdbs_only_beside_capitals():
    assert aami_of("nvf") == {"n": "N", "v": "V", "f": "F"}
    assert aami_of("Nnf") == {"N": "N", "n": "S", "f": "Q"}


def test_a_given_class_wins_and_must_exist():
    assert aami_of(["pac", "wide"], {"pac": "N", "wide": "V"}) == {"pac": "N", "wide": "V"}
    with pytest.raises(EcgTorchError, match="N, S, V, F, Q"):
        aami_of(["wide"], {"wide": "W"})


def test_annotation_files_get_a_symbol_of_the_same_meaning():
    pairs = [("L", "N"), ("sinus", "N"), ("n", "N"), ("pvc", "V"), ("odd", "?")]
    assert [wfdb_symbol(*pair) for pair in pairs] == ["L", "N", "N", "V", "Q"]
