import sys

import pytest
import torch

from ecg_torch import analyze
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data import simulate_ecg
from ecg_torch.errors import EcgTorchError
from ecg_torch.features import RRFeatures
from ecg_torch.pipelines import BeatClassifier
from ecg_torch.search import validation
from ecg_torch.training.ecg.beats.calibrating import HeldOut, calibrate, cross_calibrations

SOURCE = """
import torch

class Centroids(torch.nn.Module):
    def __init__(self, transposed=False):
        super().__init__()
        self.transposed = transposed
        self.register_buffer("means", torch.empty(0))

    def fit(self, x, labels):
        members = torch.nn.functional.one_hot(labels).T.to(x)
        self.means = members @ x / members.sum(dim=1, keepdim=True).clamp(min=1)

    def forward(self, x):
        scores = -torch.cdist(x, self.means)
        return scores.T if self.transposed else scores
"""
OWN = ["~model", "+model._target_=my_centroids.Centroids"]


@pytest.fixture
def _own_package(tmp_path, monkeypatch):
    (tmp_path / "my_centroids.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_centroids", None)


@pytest.mark.usefixtures("_own_package")
@pytest.mark.parametrize("model", [OWN, ["model=knn"]], ids=["own", "knn"])
def test_any_classifier_trains_evaluates_and_analyses(model, train, quick, tmp_path):
    """No training record is paced, so the last class is one that the model never sees."""
    folder, metrics = train(*quick["wavelet_svm"], "data.records=[100,109,118,232]", *model)
    assert metrics["test"]["kappa"] > 0.7
    words = [f"ckpt={folder}", "trust=true", f"output_dir={tmp_path / 'again'}"]
    assert run_experiment("evaluate", words)["test"] == metrics["test"]
    signal = simulate_ecg(20, 250, seed=0).signal[0]
    result = analyze(signal, 250, model=folder, trust=True, report=tmp_path / "report.html")
    assert set(result.labels) <= set("NLRA")


@pytest.mark.usefixtures("_own_package")
@pytest.mark.parametrize(
    ("model", "message"),
    [
        ([*OWN, "+model.transposed=true"], "Centroids returned shape"),
        (["~model", "+model._target_=torch.nn.ReLU"], "ReLU cannot classify"),
        (["~model", "+model={_target_: ecg_torch.learn.PCA, components: 2}"], "takes no labels"),
    ],
)
def test_a_faulty_classifier_is_named(model, message, train, quick):
    with pytest.raises(EcgTorchError, match=message):
        train(*quick["wavelet_svm"], *model)


def test_a_lone_member_keeps_all_chosen_features_and_searches_like_itself(
    train, quick, monkeypatch
):
    scored, counts = set(), validation._counts

    def spy(svm, *args, **options):
        scored.add((svm.backend, svm.class_weight))
        return counts(svm, *args, **options)

    monkeypatch.setattr(validation, "_counts", spy)
    member = ["model.member.backend=torch", "model.member.class_weight=balanced"]
    _, metrics = train(*quick["ensemble_mkl"], "model.size=1", "fit.mkl_steps=0", *member)
    assert len(metrics["fit"]["svms"][0]["features"]) == len(metrics["fit"]["selected"])
    assert scored == {("torch", "balanced")}
    assert metrics["validation"]["also_chose"] == ["features", "C and gamma"]


def test_without_a_search_features_are_ranked(train, quick):
    words = [word for word in quick["ensemble_mkl"] if not word.startswith("search.")]
    _, metrics = train(*words, "search=none", "model.size=1")
    assert metrics["fit"]["searches"] == {}
    assert len(metrics["fit"]["svms"][0]["features"]) == len(metrics["fit"]["selected"]) == 6


@pytest.mark.parametrize("n_folds", [1, 2])
def test_no_row_is_validated_by_borders_that_it_tuned(n_folds):
    """Two patients need opposite borders, so honest validation loses by tuning them."""
    labels, patients = torch.arange(400) % 2, torch.arange(400) // 200
    margin = (2.0 * labels - 1) + 0.9 * (2 * patients - 1)
    margin += 0.4 * torch.randn(400, generator=torch.Generator().manual_seed(0))
    held = HeldOut(torch.stack([-margin, margin], 1), labels, patients % n_folds, patients)
    classifier = BeatClassifier("NV", {"rr": RRFeatures()}, torch.nn.Identity())
    accuracy = calibrate(classifier, held, tune_borders=True)["accuracy"]
    on_its_own_rows = (classifier.calibration.decide(held.scores)[0] == labels).float().mean()
    assert accuracy < on_its_own_rows - 0.1


def test_each_patient_gets_the_confidence_that_held_for_the_other():
    patients = torch.arange(400) // 200
    labels = (torch.arange(400) < 80).long()  # so 60% of the first patient's beats are right
    held = HeldOut(torch.tensor([1.0, 0]).expand(400, -1), labels, patients * 0, patients)
    chances = [each(held.scores[own])[0, 0] for own, each in cross_calibrations(held)]
    assert chances == pytest.approx([1, 0.6], abs=0.03)
