import pytest
import torch

from ecg_torch import EcgTorchError, analyze, analyze_many, load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import open_database, simulate_ecg

QUICK = ("experiment=finetune", "lessons=30", "fit.epochs=1", "fit.batch_seconds=300")
ECG = simulate_ecg(60, 250, seed=9, beat_mix={"N": 0.8, "V": 0.1, "A": 0.1})


@pytest.fixture(scope="module")
def run(train, ward):
    """The user's word for normal beats is one that the model takes for none."""
    meanings = ("data.rename={sinus:x,pac:y}", "data.aami={x:N}")
    with pytest.warns(UserWarning, match="No AAMI class is known for y"):
        return train(*QUICK, f"data.root={ward}", *meanings, "fit.steps_per_epoch=60")


def test_a_class_that_the_model_never_had_is_learned(run):
    folder, metrics = run
    assert metrics["before"]["test"]["f1"]["y"] < 0.2
    assert metrics["test"]["f1"]["y"] > 0.7
    assert metrics["before"]["gain"]["balanced_f1"]["gain"] > 0.15
    assert metrics["fit"]["errors"]["1.0"] < metrics["fit"]["errors"]["0.0"]
    assert not {*metrics["data"]["train_records"]} & {*metrics["data"]["test_records"]}
    assert "Before and after" in (folder / "report.html").read_text("utf-8")


def test_the_checkpoint_scores_the_same_and_starts_another_tuning(run, train, ward, tmp_path):
    again = run_experiment("evaluate", [f"ckpt={run[0]}", f"output_dir={tmp_path}"])
    assert again["test"]["per_record"] == run[1]["test"]["per_record"]
    words = ("data.rename={sinus:x,pac:y}", "data.aami={x:N,y:S}", "fit.steps_per_epoch=1")
    _, metrics = train(*QUICK, f"ckpt={run[0]}", f"data.root={ward}", *words, "most_patients=2")
    assert metrics["before"]["test"]["f1"]["y"] > 0.7
    assert metrics["data"]["test_records"] == run[1]["data"]["test_records"]
    assert len(metrics["data"]["train_records"]) == 2


def test_it_is_an_ordinary_module_with_the_users_classes(run):
    model, signal = load_checkpoint(run[0]).model, ECG.signal.clone().requires_grad_()
    scores = model.scores(signal, 250, ECG.samples)
    assert (model.classes, scores.shape[1]) == (("x", "pvc", "y"), 3)
    assert scores.argmax(dim=1).equal(model(ECG.signal, 250, ECG.samples).labels)
    torch.testing.assert_close(scores.exp().sum(dim=1), torch.ones(len(scores)))
    scores[3, 1].backward()
    assert signal.grad.any()
    halves = ECG.signal.view(2, -1)
    singly = [analyze(half, 250, model=model).labels for half in halves]
    assert [each.labels for each in analyze_many(halves, 250, model=model)] == singly


def test_fibrillation_is_found_as_before(run, real_data):
    record = open_database("mitdb", root=real_data("mitdb")).load("202")
    signal = record.signal[:, 360 * 1000 : 360 * 1300]
    tuned, builtin = (analyze(signal, 360, model=model) for model in (run[0], "builtin"))
    assert 0.2 < tuned.af_burden == builtin.af_burden < 0.9
    assert tuned.in_af.equal(builtin.in_af)


def test_beats_for_which_the_user_has_no_class_keep_their_episodes(run):
    paced = simulate_ecg(30, 250, seed=2, beat_mix={"/": 1.0})
    found = analyze(paced.signal, 250, model=run[0])
    assert set(found.labels) <= {"x", "pvc", "y"}
    assert [episode.kind for episode in found.episodes] == ["paced"]
    assert "look like the AAMI class Q" in " ".join(found.warnings)


def test_a_tachycardia_that_tuning_forgot_still_gets_a_warning(run):
    model = load_checkpoint(run[0]).model
    for member in model.tuned.members:
        member.head.bias.data[0] += 100
    wide = simulate_ecg(12, 250, seed=9, beat_mix={"V": 1.0}, heart_rate=140).signal[0]
    signal = torch.cat([ECG.signal[0], wide, ECG.signal[0]])
    assert analyze(signal, 250, model="builtin").episodes_of("ventricular_run")
    found = analyze(signal, 250, model=model)
    assert set(found.labels) == {"x"}
    assert "wide-complex" in " ".join(found.warnings)


def test_patients_that_the_start_saw_are_named(train, real_data):
    data = ("data=mitdb", f"data.root={real_data('mitdb')}", "data.records=[101,106,100]")
    _, metrics = train(*QUICK, *data, "fit.steps_per_epoch=1")
    assert metrics["data"]["protocol"] == "intra-patient"
    assert "through the shipped weights of builtin" in metrics["data"]["note"]


def test_another_kind_of_checkpoint_is_refused_with_the_way_to_train_it(train, quick, ward):
    with pytest.raises(EcgTorchError, match=r"cannot be fine-tuned.*data=folder"):
        train(*QUICK, f"ckpt={train(*quick['wavelet_svm'])[0]}", f"data.root={ward}")


def test_an_extractor_reads_the_networks_of_a_checkpoint(run, train, quick, ward):
    words = ("experiment=wavelet_svm", "features=[builtin]", "model.gamma=null", "data=folder")
    folder, metrics = train(
        *words, f"data.root={ward}", f"networks_ckpt={run[0]}", "data.split_seed=5"
    )
    [reader], tuned = load_checkpoint(folder).model.classifier.extractors, load_checkpoint(run[0])
    assert reader.networks[2].facts.weight.equal(tuned.model.tuned.members[2].facts.weight)
    assert "through the networks of networks_ckpt" in metrics["data"]["note"]
