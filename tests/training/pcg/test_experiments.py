import numpy as np
import pytest
import soundfile
import torch

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data.pcg.circor import load_circor
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import load_checkpoint
from ecg_torch.metrics.pcg import SoundMatch
from ecg_torch.pipelines import HeartSoundPipeline
from ecg_torch.simulate.pcg import simulate_heart_sounds


@pytest.fixture(scope="module")
def offline_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pcg")
    settings = ["experiment=pcg_mlp", "fit.folds=2", "fit.epochs=30", f"output_dir={folder}"]
    return folder, run_experiment("train", settings)


def test_offline_run_learns_and_says_simulated(offline_run):
    folder, metrics = offline_run
    assert metrics["data"]["simulated"]
    assert not set(metrics["data"]["train_records"]) & set(metrics["data"]["test_records"])
    assert metrics["test"]["segmentation"]["f1"] > 0.9
    assert metrics["test"]["murmur"]["balanced_accuracy"] > 0.85
    assert metrics["test"]["diastolic"]["found"] >= 3
    assert "simulated" in load_checkpoint(folder).trained_on


def test_mixed_in_murmurs_stay_out_of_the_cross_validation_score(offline_run):
    metrics = offline_run[1]
    scores = metrics["cross_validation"]["murmur"]
    scored = scores["murmur_recordings"] + scores["normal_recordings"]
    assert scored == len(metrics["data"]["train_records"])
    assert metrics["cross_validation"]["simulated_diastolic"]["recordings"] == scored


def test_evaluate_reproduces_the_test_scores(offline_run, tmp_path):
    folder, metrics = offline_run
    again = run_experiment("evaluate", [f"ckpt={folder}/model.ckpt", f"output_dir={tmp_path}"])
    assert again["test"] == metrics["test"]


def test_a_trained_model_calls_noise_unusable(offline_run):
    noise = np.random.default_rng(0).normal(size=40000)
    assert load_checkpoint(offline_run[0]).model(noise, 4000).label == "unusable"


@pytest.fixture
def own_folder(tmp_path):
    rows = ["file,label,patient"]
    for seed, label in enumerate(["normal", "systolic_murmur"] * 3):
        signal = simulate_heart_sounds(5, seed=seed, heart_rate=90, label=label).signal
        soundfile.write(tmp_path / f"{seed}.wav", signal.numpy() / 2, 4000)
        rows.append(f"{seed}.wav,{label},p{seed}")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    return tmp_path


def train_on(folder, name, *settings):
    data = ["data=pcg_folder", f"data.root={folder}", f"output_dir={folder / name}"]
    return run_experiment("train", [*data, "fit.folds=0", *settings])


def test_own_folder_trains_without_a_look_at_the_test_recordings(own_folder):
    metrics = train_on(own_folder, "first", "experiment=pcg_mlp", "fit.epochs=3")
    assert not metrics["data"]["simulated"]
    assert metrics["test"]["segmentation"] is None
    for name in metrics["data"]["test_records"]:
        soundfile.write(own_folder / name, np.zeros(20000), 4000)
    silenced = train_on(own_folder, "second", "experiment=pcg_mlp", "fit.epochs=3")
    assert silenced["test"]["murmur"]["unusable"] == 2
    first, second = (
        load_checkpoint(own_folder / n).model.state_dict() for n in ("first", "second")
    )
    torch.testing.assert_close(first, second, atol=0, rtol=0)


def test_the_papers_recipe_stops_at_its_error_threshold(own_folder):
    for epochs in (40, 60):
        train_on(own_folder, f"run{epochs}", "experiment=pcg_paper", f"fit.epochs={epochs}")
    short, long = (load_checkpoint(own_folder / f"run{n}").model.state_dict() for n in (40, 60))
    torch.testing.assert_close(short, long, atol=0, rtol=0)


def test_one_class_is_explained(own_folder):
    table = own_folder / "labels.csv"
    table.write_text(table.read_text().replace("systolic_murmur", "normal"))
    with pytest.raises(EcgTorchError, match="with and without a murmur"):
        train_on(own_folder, "run", "experiment=pcg_mlp")


def test_real_recordings_are_segmented(real_data):
    pipeline, match = HeartSoundPipeline(), SoundMatch()
    records = list(load_circor(real_data("circor")).records.values())
    for record in records[:: max(1, len(records) // 25)]:
        sounds = pipeline(record.open())
        match.update(sounds.spans, sounds.states, record.annotation)
    assert match.compute()["f1"] > 0.9


def test_real_murmurs_are_found(real_data, tmp_path):
    source = real_data("circor")
    (tmp_path / "training_data").mkdir()
    (tmp_path / "training_data.csv").symlink_to(source / "training_data.csv")
    files = sorted(source.glob("training_data/*.wav"))
    for file in files[:: max(1, len(files) // 75)]:
        (tmp_path / "training_data" / file.name).symlink_to(file)
    settings = ["experiment=pcg_mlp", "fit.folds=0", "fit.simulate_diastolic=false"]
    folders = [f"data.root={tmp_path}", f"output_dir={tmp_path / 'run'}"]
    metrics = run_experiment("train", [*settings, *folders])
    assert metrics["test"]["murmur"]["balanced_accuracy"] > 0.8
