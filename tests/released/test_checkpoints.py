"""What earlier releases stored must open to the same predictions. Never rewrite those files.

To add the files of a new format version or pipeline: python -m tests.released.test_checkpoints
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch

from ecg_torch import analyze, classify, load_checkpoint
from ecg_torch.cli import main
from ecg_torch.data import simulate_ecg, simulate_heart_sounds
from ecg_torch.io.checkpoints.migrations import FORMAT_VERSION
from ecg_torch.sparse import sensing_matrix

FOLDER = Path(__file__).parent / "checkpoints"
RUNS = sorted(FOLDER.glob("v*/*/"))
FEW = ["data.records=[100,109,118,232]"]
PATIENTS = ["data.records=[106,119,209,223,200]"]
ONE_NETWORK = ["most_records=4", "fit.folds=0", "fit.epochs=1", "fit.steps_per_epoch=100"]
SHIPPED_DETECTOR = ["most_records=2", "fit.epochs=2", "fit.batch_seconds=120"]
BUILTIN = [
    *("most_records=2", "databases=[]", "lessons=24", "fit.folds=2", "fit.epochs=1"),
    *("fit.steps_per_epoch=50", "fit.batch_seconds=400"),
]
# By the name of a folder, which begins with that of its experiment.
RECIPES = {
    "ensemble_mkl": [
        *("data.records=[100,106,107,109,118,232]", "model.size=2", "search=none"),
        *("protocol.train_beats=12", "protocol.validation_beats=6", "protocol.test_beats=6"),
        "fit.genetic_selection=false",
    ],
    "wavelet_svm": FEW,
    "wavelet_ffnn": [*FEW, "fit.epochs=30", "features=[wavelet_pca,cnn]"],
    "inter_patient": [*PATIENTS, "fit.variations=6", "fit.epochs=20", "model.member.hidden=[8]"],
    "end_to_end": [*PATIENTS, "fit.fine_tuning_steps=2", "fit.max_beats=60"],
    "qrs_mwknn": ["data.records=[101,106,100]"],
    "pcg_mlp": ["fit.folds=0", "fit.epochs=30"],
    "pcg_paper": ["fit.folds=0", "fit.epochs=30"],
    "learned_sl0": ["data.records=[a01,a02]", "fit.epochs=1", "fit.blocks=64"],
    "af": ["most_records=2", "test_databases=[]", "fit.epochs=1", "fit.steps_per_epoch=30"],
    "waves": [*ONE_NETWORK, "databases=[]", "fit.batch_seconds=40"],
    "pcg_builtin": [*ONE_NETWORK, "databases=[]", "fit.batch_seconds=24", "fit.epochs=2"],
    "qrs_network": [*SHIPPED_DETECTOR, "fit.refining_epochs=1"],
    "vf": [*SHIPPED_DETECTOR, "fit.folds=0"],
    "builtin-networks": BUILTIN,
    "builtin-svm": [*BUILTIN, "features=[context]", "model=svm", "head.reads_networks=false"],
    "builtin": [*BUILTIN, "features=[temporal]"],
    "finetune": [
        *("ckpt=builtin-networks", "data=mitdb", *PATIENTS, "lessons=20", "fit.epochs=1"),
        *("fit.steps_per_epoch=20", "fit.batch_seconds=400"),
    ],
    "ptbxl": ["width=4", "fit.epochs=1", "fit.steps_per_epoch=20", "fit.batch_seconds=40"],
    "recordings": [
        *("data=ptbxl", "data.classes=NORM", "data.leads=[II]", "fit.folds=3", "search=none"),
        "baseline=null",
    ],
    "wavelet_svm-plug_in": [*FEW, "+features.own._target_=tests.released.plug_in.Wrapped"],
}


def _trust(run):
    return ["trust=true"] * ("plug_in" in run.name)


def predict(run, inputs):
    """Whole numbers must repeat exactly, and the others closely."""
    if run.name.startswith("qrs"):
        return {"samples": analyze(inputs["ecg"], 250, detector=run).samples.tolist()}
    model = load_checkpoint(run, trust=bool(_trust(run))).model
    if run.name == "af":
        intervals = torch.linspace(0, 30, 50).square().sin() / 5 + 0.8
        return {"logits": model.logits(intervals).flatten().tolist()}
    if run.name in ("ptbxl", "recordings"):
        chances = classify(inputs["ecg"], 250, leads=["II"], model=model).chances
        return {"chances": [chances[name] for name in model.classes]}
    if run.name == "vf":
        return {"codes": model(torch.from_numpy(inputs["ecg"]), 250)[::25].tolist()}
    if run.name == "waves":
        lead = torch.from_numpy(inputs["ecg"])
        points = model(lead, 250, analyze(lead, 250).samples)
        return {"points": points.nan_to_num(-1).flatten().tolist()}
    if run.name == "learned_sl0":
        matrix = torch.from_numpy(inputs["matrix"])
        return {"codes": model(matrix, matrix[:, 3] - matrix[:, 9]).tolist()}
    if run.name.startswith("pcg"):
        sounds = model(inputs["sound"], 4000)
        return {
            "states": sounds.states.tolist(),
            "chances": sounds.probabilities.flatten().tolist(),
        }
    return {key: value.tolist() for key, value in model(inputs["ecg"], 250)._asdict().items()}


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_checkpoint_predicts_the_same_and_is_scored(run, tmp_path):
    expected = json.loads((run / "predictions.json").read_text())
    for key, values in predict(run, np.load(run.parent / "inputs.npz")).items():
        assert values == pytest.approx(expected[key], abs=2e-3)
    assert main(["evaluate", f"ckpt='{run}'", f"output_dir={tmp_path}", *_trust(run)]) == 0


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_migration_keeps_every_tensor_and_leaves_the_file_alone(run):
    before = (run / "model.ckpt").read_bytes()
    stored = torch.load(run / "model.ckpt", weights_only=True)["state_dict"]
    loaded = load_checkpoint(run, trust=bool(_trust(run))).model.state_dict()
    # Version 3 added the thresholds, which earlier ones lack.
    kept = [value for key, value in loaded.items() if key in stored or "thresholds." not in key]
    torch.testing.assert_close(kept, list(stored.values()), rtol=0, atol=0, equal_nan=True)
    assert (run / "model.ckpt").read_bytes() == before


def test_a_version_1_detector_keeps_its_weights_until_another_is_asked_for(tmp_path):
    def scored(name, *words):
        run = [f"ckpt='{FOLDER}/v1/inter_patient'", f"output_dir={tmp_path / name}"]
        assert main(["evaluate", *run, *words]) == 0
        return json.loads((tmp_path / name / "metrics.json").read_text())["test"]

    assert scored("wider", "detector.heart_rate_range=[10,300]") == scored("stored")
    assert scored("new", "detector=default")["end_to_end"]["accuracy"] > 0.9
    assert "version1" not in (tmp_path / "new/config.yaml").read_text()


def test_the_present_format_has_its_files_and_old_run_folders_compare(capsys):
    assert {run.name for run in FOLDER.glob(f"v{FORMAT_VERSION}/*/")} >= set(RECIPES)
    assert main(["compare", str(FOLDER)]) == 0
    assert "wavelet_svm" in capsys.readouterr().out


def store(version_folder):
    version_folder.mkdir(parents=True, exist_ok=True)
    inputs = {
        "ecg": simulate_ecg(20, 250, seed=1, beat_mix={"N": 0.6, "V": 0.2, "A": 0.2}).signal[0],
        "sound": simulate_heart_sounds(6, seed=1)[0],
        "matrix": sensing_matrix("gaussian", 12, 24, seed=0),
    }
    if not (version_folder / "inputs.npz").exists():
        np.savez_compressed(version_folder / "inputs.npz", **inputs)
    os.chdir(tempfile.mkdtemp())
    os.environ.update(ECG_TORCH_OFFLINE="1", ECG_TORCH_DATA="absent")
    for name, overrides in RECIPES.items():
        if (version_folder / name).exists():
            continue
        experiment = f"experiment={name.partition('-')[0]}"
        assert main(["train", experiment, *overrides, f"output_dir={name}"]) == 0
        run = version_folder / name
        unwanted = ["*.html"] if name == "wavelet_svm" else ["*.html", "*.json", "*.yaml"]
        shutil.copytree(name, run, ignore=shutil.ignore_patterns("weights", *unwanted))
        predictions = predict(run, np.load(version_folder / "inputs.npz"))
        (run / "predictions.json").write_text(json.dumps(predictions) + "\n")


if __name__ == "__main__":
    store(FOLDER.resolve() / f"v{FORMAT_VERSION}")
