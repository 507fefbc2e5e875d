import numpy as np
import pytest
import torch

from ecg_torch import EcgTorchError, analyze, load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.data.ecg.beat_times import load_beat_times
from ecg_torch.training.ecg.builtin import classifier, validation
from ecg_torch.training.networks import recipe
from ecg_torch.training.runs import run as runs
from ecg_torch.training.synthesis.labelled import IS_BLOCKED, IS_FLUTTER, NO_BEAT, N, Q, S, V
from ecg_torch.training.synthesis.record_labels import label_record
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.sampler import ExcerptSampler
from ecg_torch.training.synthesis.signal_bank import SignalBank

SMALL = [
    *("experiment=builtin", "data.records=[106,209,223]", "databases=[mitdb]", "lessons=24"),
    *("most_records=3", "fit.folds=2", "fit.epochs=1", "fit.batch_seconds=400"),
    "trainer.precision=32-true",
]
ECG = simulate_ecg(40, 250, seed=5, beat_mix={"N": 4, "V": 1})


def evaluate(folder, *words):
    return run_experiment("evaluate", [*words, f"output_dir={folder}"])


def test_no_network_sees_the_patients_that_score_it(train, monkeypatch, tmp_path):
    seen, fit = {}, recipe.fit_network

    def spy(run, network, batches, loss, name):
        seen[name] = {p for group, *_ in batches.groups for each in group for p in each.patients}
        return fit(run, network, batches, loss, name)

    monkeypatch.setattr(recipe, "fit_network", spy)
    monkeypatch.setattr(runs, "map_forked", map)  # so that the spy reports to this process
    folder, metrics = train(
        *SMALL, "databases=[svdb]", "leave_databases_out=true", "fit.steps_per_epoch=40"
    )
    assert not seen["fold_1"] & seen["fold_2"]
    assert {metrics["data"]["folds"][patient] for patient in seen["fold_1"]} == {1}
    assert {name[:4] for name in seen["without_svdb"]} == {"mitd"}
    assert {name[:4] for name in seen["without_mitdb"]} == {"svdb"}
    assert metrics["test"]["database_left_out"]["svdb"]["f1"]["V"] > 0.8
    records = load_checkpoint(folder).training_records
    assert [f"{each.database}/{each.record}" for each in records] == metrics["data"][
        "train_records"
    ]
    stored, model = torch.load(folder / "weights/builtin.pt"), load_checkpoint(folder).model
    torch.testing.assert_close(
        stored["state_dict"], model.ensemble.state_dict(), rtol=0, atol=0, check_dtype=False
    )
    assert "simulated" in analyze(ECG.signal, 250, model=folder).warnings[-1]
    assert evaluate(tmp_path, f"ckpt={folder}", "data.records=[119]")["test"]["f1"]["V"] > 0.8


def test_features_and_a_classifier_of_ones_choice(train, monkeypatch):
    fitted_to, checked = {}, []
    fitter, fit_head = classifier.Fitter, validation.fit_head

    def note_records(run, head, data, fit, search, prefix):
        fitted_to[prefix] = {record.name for record in data.training}
        return fitter(run, head, data, fit, search, prefix)

    def check_fold(run, records, networks, name, left_out):
        head = fit_head(run, records, networks, name, left_out)
        theirs = {record.name for patients, record in records if patients & left_out}
        assert theirs
        assert not theirs & fitted_to[f"{name}_"]
        checked.extend(head.classifier.extractors[-1].networks)
        return head

    monkeypatch.setattr(classifier, "Fitter", note_records)
    monkeypatch.setattr(validation, "fit_head", check_fold)
    own = ["features=[rr,template,wavelet_pca]", "model=mkl", "head.mkl_steps=2"]
    folder, metrics = train(*SMALL, *own, "fit.steps_per_epoch=40", "head.max_svm_beats=300")
    model = load_checkpoint(folder).model
    # Each fold's classifier read that fold's network alone, and the stored one reads them all.
    for networks in (torch.nn.ModuleList(checked), model.head.classifier.extractors[-1].networks):
        torch.testing.assert_close(networks.state_dict(), model.ensemble.members.state_dict())
    assert len(model.head.classifier.model.mix) == 5  # all, three extractors, and the networks
    assert metrics["test"]["f1"]["V"] > 0.6
    assert not (folder / "weights").exists()
    labels = analyze(ECG.signal, 250, model=folder).labels
    assert np.mean(np.array(labels) == ECG.symbols) > 0.9


def test_a_classifier_need_not_read_the_networks(train):
    own = ["features=[temporal]", "model=svm", "head.reads_networks=false", "head.lessons=20"]
    folder, _ = train(*SMALL, *own, "fit.steps_per_epoch=2", "head.max_svm_beats=100")
    head = load_checkpoint(folder).model.head.classifier
    assert head.feature_names == ("rr", "waves")
    assert len(head.model.support) < 130
    assert set(analyze(ECG.signal, 250, model=folder).labels) >= {"N", "V"}


def test_lessons_hold_every_class_and_stay_finite():
    records, kinds = map(open_database("mitdb").load, ("101", "223")), set()
    states = set()
    own = [label_record(record, np.empty(0), record.name) for record in records]
    rhythms = RecordedRhythms([load_beat_times(open_database("ltafdb"), "00")])
    sampler = ExcerptSampler(own, {}, rhythms, SignalBank())
    for lesson in (sampler.draw(np.random.default_rng(seed)) for seed in range(200)):
        assert np.isfinite(lesson.leads).all()
        assert not (lesson.allowed[lesson.af == 1] == S).any()
        kinds |= set(lesson.allowed.tolist())
        states |= set(np.nonzero(lesson.states == 1)[1])
    assert kinds >= {N, S, V, Q, NO_BEAT}
    assert states >= {IS_FLUTTER, IS_BLOCKED}


def test_the_shipped_model_on_real_records_says_that_it_saw_them(real_data, tmp_path):
    words = ["experiment=builtin", "data=svdb", f"data.root={real_data('svdb')}"]
    metrics = evaluate(tmp_path, *words, "data.records=[806,829]")
    assert min(metrics["test"]["f1"][label] for label in "SV") > 0.8
    assert (metrics["data"]["protocol"], metrics["data"]["seen_records"]) == (
        "intra-patient",
        ["806", "829"],
    )


def test_the_shipped_model_on_real_clips(real_data, tmp_path):
    words = ["experiment=builtin", "data=cinc2017", f"data.root={real_data('cinc2017')}"]
    clips = evaluate(tmp_path, *words, "most_records=50")["test"]["clips"]
    assert clips["af_f1"] > 0.8
    assert clips["normal_with_v"] < 0.1


def test_the_shipped_model_is_scored_on_the_folds_of_ptbxl_that_it_never_saw(real_data, tmp_path):
    metrics = evaluate(
        tmp_path, "experiment=builtin", "data=ptbxl", f"data.root={real_data('ptbxl')}"
    )
    assert (metrics["data"]["protocol"], metrics["data"]["seen_records"]) == ("inter-patient", [])
    assert metrics["test"]["clips"]["rhythms"]["af"]["sensitivity"] > 0.8


def test_the_interval_network_can_be_fitted_again(train, tmp_path):
    short = ["fit.epochs=1", "fit.steps_per_epoch=40", "fit.batch_seconds=1500", "fit.folds=2"]
    words = [*short, "most_records=4", "test_databases=[afdb]", "trainer.precision=32-true"]
    folder, metrics = train("experiment=af", *words)
    assert min(metrics["test"][key]["f1"] for key in ("afdb", "cross_validation")) > 0.85
    again = evaluate(tmp_path, f"ckpt={folder}", "data=afdb")
    assert again["test"]["beats"] == metrics["test"]["afdb"]["beats"]


def test_the_shipped_interval_network_on_afdb(real_data, tmp_path):
    words = ["experiment=af", "data=afdb", f"data.root={real_data('afdb')}"]
    metrics = evaluate(tmp_path, *words, "data.records=[04746,08219]")
    assert metrics["data"]["protocol"] == "inter-patient"
    assert min(metrics["test"][key] for key in ("sensitivity", "specificity")) > 0.97
    assert metrics["test"]["episodes"]["sensitivity"] > 0.85


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["experiment=af", "data=afdb"], "kept for testing"),
        (["experiment=wavelet_svm", "data=ltafdb"], "experiment=af|lacks record"),
        (["experiment=builtin", "fit.folds=0"], "2 or more"),
    ],
)
def test_what_cannot_train_is_refused(train, words, message):
    with pytest.raises(EcgTorchError, match=message):
        train(*words)
