import shutil
from pathlib import Path

import pytest
import torch
import wfdb
from scipy.signal import resample_poly

from ecg_torch import load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.data.catalogue import DATABASES
from ecg_torch.detect import TemplateDetector
from ecg_torch.io.checkpoints.weights import shipped_training_records
from ecg_torch.training.runs.overlap import inherited_records

BEATS = ["experiment=inter_patient", "features=[rr]", "model=svm", "fit.variations=0"]
BEATS += ["fit.calibration_folds=1", "fit.tune_decisions=false", "protocol.end_to_end=false"]
RELEASED = Path(__file__).parents[1] / "released/checkpoints"


def write(folder, name, source, fs, *, start_s=0, seconds=130, rate=250, patient=None):
    """A copy that is cropped and resampled, with another gain, offset and order of leads."""
    folder.mkdir(exist_ok=True)
    first, last = int(start_s * fs), int((start_s + seconds) * fs)
    signal = 0.5 * resample_poly(source.signal[:, first:last].flip(0), rate, int(fs), axis=1) + 1
    beats = [(int(at), kind) for at, kind in zip(source.samples, source.symbols, strict=True)]
    samples, symbols = zip(*(beat for beat in beats if first <= beat[0] < last), strict=True)
    options = {"write_dir": str(folder)}
    header = {"fmt": ["16"] * 2, "comments": [f"patient {patient}"] if patient else None}
    wfdb.wrsamp(name, rate, ["mV"] * 2, ["V1", "II"], signal.T.astype(float), **header, **options)
    samples = ((torch.tensor(samples) - first) * rate // int(fs)).numpy()
    wfdb.wrann(name, "atr", samples, list(symbols), **options)
    return [f"data.root={folder}"]


def heart(seed):
    return simulate_ecg(70, 360, seed=seed, beat_mix={"N": 3, "V": 1}, n_leads=2)


@pytest.fixture
def evaluate(tmp_path_factory):
    def run(*words):
        return run_experiment("evaluate", [*words, f"output_dir={tmp_path_factory.mktemp('e')}"])

    return run


@pytest.fixture(scope="module")
def mitdb(real_data):
    return open_database("mitdb", root=real_data("mitdb"))


def test_the_catalogue_knows_whom_qtdb_shares():
    patient = DATABASES["qtdb"].patient
    shared = ["mitdb/114", "mitdb/201", "svdb/803", "nsrdb/16265", "qtdb/sel302"]
    assert [*map(patient, ("sel114", "sel202", "sel803", "sel16265", "sel302"))] == shared
    assert patient("sele0121") == patient("sele0122") != patient("sele0124") == patient("sele0126")


def test_renamed_copies_are_known_to_the_builtin_model(mitdb, evaluate, tmp_path):
    for name, record in (("a", "209"), ("b", "233")):
        words = write(tmp_path, name, mitdb.load(record), 360, start_s=333)
    write(tmp_path, "209", heart(0), 360)
    data = evaluate("experiment=builtin", "data.name=own", *words)["data"]
    assert (data["protocol"], data["seen_records"]) == ("intra-patient", ["a", "b"])


@pytest.mark.parametrize("experiment", ["qrs_network", "vf"])
def test_an_excerpt_of_a_training_record_is_left_out(experiment, mitdb, evaluate, tmp_path):
    write(tmp_path, "cut", mitdb.load("114"), 360, start_s=600)
    write(tmp_path, "sel114", mitdb.load("114"), 360, seconds=4)  # too short for a fingerprint
    words = write(tmp_path, "sel100", mitdb.load("100"), 360, seconds=20)
    metrics = evaluate(f"experiment={experiment}", "data=qtdb", "databases=[]", *words)
    assert metrics["data"]["seen_records"] == ["cut", "sel114"]
    assert (metrics["data"]["protocol"], metrics["data"]["records"]) == (
        "inter-patient",
        ["sel100"],
    )


def test_a_detector_holds_out_no_copy_and_no_patient_of_its_records(mitdb, evaluate, tmp_path):
    for name, record in (("copy", "114"), ("202", "202"), ("100", "100")):
        words = write(tmp_path, name, mitdb.load(record), 360)
    test = evaluate("experiment=qrs_default", *words)["test"]
    assert test["held_out"]["tp"] == test["per_record"]["100"]["tp"]


def test_the_shipped_models_of_intervals_and_sounds_know_copies(real_data, evaluate, tmp_path):
    for ending in ("hea", "atr"):
        shutil.copy(real_data("ltafdb") / f"30.{ending}", tmp_path / f"copy.{ending}")
    data = evaluate("experiment=af", "data=mitdb", f"data.root={tmp_path}")["data"]
    assert (data["protocol"], data["seen_records"]) == ("intra-patient", ["copy"])
    sound = min(real_data("circor").glob("training_data/*.wav"))
    shutil.copy(sound, tmp_path / "mine.wav")
    (tmp_path / "labels.csv").write_text("file,label\nmine.wav,normal\n")
    data = evaluate("experiment=pcg_builtin", "data=pcg_folder", f"data.root={tmp_path}")["data"]
    assert (data["protocol"], data["seen_records"]) == ("intra-patient", ["mine.wav"])


def test_a_checkpoint_goes_by_content_and_patient_and_not_by_name(train, evaluate, tmp_path):
    for seed, name in enumerate("abc"):
        words = write(tmp_path / "first", name, heart(seed), 360, rate=360, patient=seed + 1)
    folder, metrics = train(*BEATS, "data.name=own", *words, "protocol.test_records=[c]")
    assert metrics["data"]["protocol"] == "inter-patient"
    later = tmp_path / "later"
    words = write(later, "a", heart(7), 360, patient=7)
    write(later, "renamed", heart(0), 360, patient=8)
    write(later, "next_day", heart(8), 360, patient=8)
    write(later, "visit", heart(9), 360, patient=2)
    data = evaluate(f"ckpt={folder}", *words, "data.records=[a,renamed,next_day,visit]")["data"]
    assert data["protocol"] == "intra-patient"
    assert "saw record renamed and the patient of next_day, visit." in data["note"]
    assert data["seen_records"] == ["renamed", "next_day", "visit"]
    namesake = evaluate(f"ckpt={folder}", *words, "data.records=[a]")
    assert namesake["data"]["protocol"] == "inter-patient"


def test_a_copy_among_the_test_records_is_found_in_training(train, tmp_path):
    for patient, (name, seed) in enumerate({"a": 0, "b": 1, "c": 0}.items(), 1):
        words = write(tmp_path, name, heart(seed), 360, rate=200 + 50 * patient, patient=patient)
    data = train(*BEATS, "data.name=own", *words, "protocol.test_records=[c]")[1]["data"]
    assert data["protocol"] == "intra-patient"
    assert "training saw record c." in data["note"]


def test_a_classifier_has_seen_what_its_extractor_saw_but_not_its_detector(
    real_data, train, evaluate
):
    words = [*BEATS, f"data.root={real_data('mitdb')}", "data.records=[106,119,233]"]
    words.append("fit.max_beats=200")
    assert inherited_records(TemplateDetector())[0].through == "qrs"
    assert train(*words)[1]["data"]["protocol"] == "inter-patient"
    folder, trained = train(*words, "features=builtin")
    for data in (trained["data"], evaluate(f"ckpt={folder}")["data"]):
        assert data["protocol"] == "intra-patient"
        assert "saw record 233 through the shipped weights of" in data["note"]
    stored = {each[:2] for each in load_checkpoint(folder).training_records}
    assert stored >= {each[:2] for each in shipped_training_records("builtin")}


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_older_checkpoint_is_checked_by_name_and_patient(version, evaluate):
    run = f"ckpt='{RELEASED / version}"
    data = evaluate(f"{run}/qrs_mwknn'", "data.records=[101]")["data"]
    assert data["protocol"] == "includes training records"
    data = evaluate(f"{run}/inter_patient'", "data=nstdb", "data.records=[119e24]")["data"]
    assert data["protocol"] == "intra-patient"
