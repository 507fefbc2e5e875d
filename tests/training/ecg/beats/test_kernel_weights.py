import pytest

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.metrics.paired import paired_gain


@pytest.fixture(scope="module")
def run(train, quick):
    useless = "+features.useless._target_=benchmarks.kernel_weights.UselessFeatures"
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


def test_the_paired_interval_resamples_records():
    def records(*accuracies):
        return {
            at: {"accuracy": value, "support": {"N": 100}} for at, value in enumerate(accuracies)
        }

    steady = paired_gain(records(0.9, 0.6, 0.8), records(0.8, 0.5, 0.7))
    assert list(steady.values()) == pytest.approx([0.1] * 3)
    lucky = paired_gain(records(0.9, 0.5, 0.5), records(0.6, 0.5, 0.5))
    assert list(lucky.values()) == pytest.approx([0.1, 0, 0.3])
