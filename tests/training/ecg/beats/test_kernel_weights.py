from types import SimpleNamespace

import pytest
import torch

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.learn import MultiKernelSVM
from ecg_torch.training.ecg.beats.table import Table
from ecg_torch.training.ecg.beats.weight_trial import shrink_weights, try_learned_weights


@pytest.fixture(scope="module")
def run(train, quick):
    useless = "+features.useless._target_=ecg_torch.features.NoiseFeatures"
    every = ["model=mkl", "fit.n_features=null", "fit.mkl_steps=60", "fit.compare_uniform=true"]
    words = [word for word in quick["ensemble_mkl"] if not word.startswith("model.")]
    return train(*words, *every, useless)


def test_a_useless_extractor_ends_without_weight_or_worth(run):
    folder, metrics = run
    worth = metrics["fit"]["worth"]
    weights = {name: own["weight"] for name, own in worth["extractors"].items()}
    assert metrics["fit"]["mkl_settled"]
    assert weights["useless"] < 0.01
    assert sum(weights.values()) + worth["weight_of_all"] == pytest.approx(1)
    assert worth["extractors"]["useless"]["loss_without"] < worth["loss"] + 0.01
    html = (folder / "report.html").read_text("utf-8")
    assert all(words in html for words in ("was worth", "95% interval", "before / local"))


def test_every_feature_of_ours_has_a_name_of_its_own(run):
    names = run[1]["fit"]["selected_names"]
    assert len(set(names)) == len(names)
    assert {name.split(": ")[0] for name in names if name.split(": ")[1].isdigit()} == {"useless"}


def test_scores_are_the_same_at_any_batch_size(run, tmp_path):
    folder, metrics = run
    for size in (1, 100):
        words = [f"ckpt={folder}", "trust=true", f"batch_size={size}"]
        again = run_experiment("evaluate", [*words, f"output_dir={tmp_path / str(size)}"])
        assert again["test"]["per_record"] == metrics["test"]["per_record"]


def trial_on(x, labels, patients):
    every, model = torch.ones(len(x), dtype=torch.bool), MultiKernelSVM(weighting="simplex", c=3)
    groups = list(torch.eye(x.shape[1] // 2, dtype=torch.bool).repeat_interleave(2, dim=1))
    model.choose_features([torch.ones(x.shape[1], dtype=torch.bool)], groups, 0)
    table = Table(x, labels, patients % 3, patients, every, every, (), ())
    run = SimpleNamespace(map=lambda function, items, _title: list(map(function, items)))
    fit = SimpleNamespace(mkl_steps=30, mkl_learning_rate=1.0)
    return try_learned_weights(run, model, table, range(3), "NV", fit)


def test_learned_weights_are_kept_where_they_help_new_patients():
    x = torch.randn(900, 24, generator=torch.Generator().manual_seed(0))
    trial = trial_on(x, (x[:, 0] * x[:, 1] > 0).long(), torch.arange(900) % 18)
    assert trial["share"] >= 0.5


def test_weights_that_learn_the_patients_are_dropped():
    generator, patients = torch.Generator().manual_seed(0), torch.arange(900) % 18
    labels = patients % 2  # so a feature that names the patient fits the training beats perfectly
    x = torch.randn(900, 6, generator=generator)
    x[:, 2:] += labels[:, None]
    x[:, :2] = 10 * torch.randn(18, 2, generator=generator)[patients] + 0.01 * x[:, :2]
    trial = trial_on(x, labels, patients)
    assert trial["share"] == 0
    assert trial["trials"][-1]["kappa"]["gain"] < 0


def test_shrinking_spares_kernels_without_features():
    svm = MultiKernelSVM()
    svm.use_features(torch.tensor([True, False]), list(torch.eye(2, dtype=torch.bool)))
    svm.mix_logits.data = torch.tensor([0.9, 0.1, 1.0]).log()
    shrink_weights([svm], 0.5)
    assert svm.mix.tolist() == pytest.approx([0.7, 0.3, 0])
