import os
from pathlib import Path

import pytest
import torch

_REAL_DATA = Path(os.environ["ECG_TORCH_DATA"]).resolve() if os.getenv("ECG_TORCH_DATA") else None
# The first compiles the SVM's kernels for the rest, while the second does without them.
_FIRST = ("test_second_device", "test_wheel", "test_clocks", "test_text", "test_extraction")
_SLOW = ("test_faults", "test_scaling_out", "test_beats")


def pytest_collection_modifyitems(items):
    """The slowest files go early, so that no worker is left alone with one at the end."""
    places = {name: place for place, name in enumerate((*_FIRST, *_SLOW))}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")


@pytest.fixture(scope="session", autouse=True)
def _offline_without_data(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECG_TORCH_OFFLINE", "1")
        patch.setenv("ECG_TORCH_DATA", str(tmp_path_factory.mktemp("no_data")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """Return a function from a database's name to its folder, which skips if it is absent."""

    def folder(name):
        if _REAL_DATA is None or not (_REAL_DATA / name).is_dir():
            pytest.skip(f"needs the real {name} recordings under ECG_TORCH_DATA")
        return _REAL_DATA / name

    return folder


@pytest.fixture(scope="session")
def train(tmp_path_factory):
    """Return a function that trains in a new folder, and gives that folder and its metrics."""
    from ecg_torch.cli.experiments import run_experiment

    def run(*overrides):
        folder = tmp_path_factory.mktemp("run")
        return folder, run_experiment("train", [*overrides, f"output_dir={folder}"])

    return run


@pytest.fixture(scope="session")
def ward(tmp_path_factory):
    """A user's folder: eight patients' CSV files, and a table whose labels lie a little off R."""
    import numpy as np

    from ecg_torch.data import simulate_ecg

    folder, rows = tmp_path_factory.mktemp("ward"), ["file,time_s,label,patient"]
    names, rng = {"N": "sinus", "V": "pvc", "A": "pac"}, np.random.default_rng(0)
    for bed in range(8):
        ecg = simulate_ecg(60, 200, seed=50 + bed, beat_mix={"N": 0.74, "V": 0.13, "A": 0.13})
        table = np.column_stack([np.arange(ecg.signal.shape[1]) / 200, ecg.signal[0]])
        np.savetxt(folder / f"bed{bed}.csv", table, "%.4f", ",", header="time,II", comments="")
        times = (ecg.samples.numpy() / 200 + rng.uniform(-0.07, 0.07, len(ecg.samples))).clip(0, 60)
        for time, symbol in zip(times, ecg.symbols, strict=True):
            rows.append(f"bed{bed}.csv,{time:.3f},{names[symbol]},p{bed}")
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder


@pytest.fixture(scope="session")
def clinic(tmp_path_factory):
    """A user's folder of 24 resting ECGs in µV. Every third has a raised ST segment in V2 alone."""
    import numpy as np

    from ecg_torch.data import simulate_ecg

    folder, rows = tmp_path_factory.mktemp("clinic"), ["file,label,patient"]
    for number in range(24):
        ecg = simulate_ecg(8, 100, seed=100 + number, beat_mix={"N": 1}, n_leads=3)
        signal, time, is_case = ecg.signal.numpy(), np.arange(800), number % 3 == 0
        signal[1] += (
            is_case * 0.6 * np.exp(-((time - ecg.samples.numpy()[:, None] - 11) ** 2) / 30).sum(0)
        )
        table, header = (
            np.column_stack([time / 100, 1000 * signal.T]),
            "time,II (uV),V2 (uV),V5 (uV)",
        )
        np.savetxt(folder / f"ecg{number}.csv", table, "%.2f", ",", header=header, comments="")
        rows.append(f"ecg{number}.csv,{'raised' if is_case else 'control'},p{number}")
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder


@pytest.fixture(scope="session")
def quick():
    """Overrides that make each beat experiment take seconds on simulated records."""
    patients = "data.records=[101,106,119,208,209,223,100,200,232]"
    return {
        "ensemble_mkl": [
            "experiment=ensemble_mkl",
            "data.records=[100,106,107,109,118,209,214,232]",
            *("protocol.train_beats=30", "protocol.validation_beats=20", "protocol.test_beats=20"),
            *("model.size=2", "fit.mkl_steps=3", "fit.n_features=6", "fit.outlier_share=0.03"),
            *("search.selection_population=5", "search.selection_generations=2"),
            *("search.population=5", "search.generations=2"),
        ],
        "wavelet_svm": ["experiment=wavelet_svm", "data.records=[100,107,109,118,232]"],
        "wavelet_ffnn": [
            *("experiment=wavelet_ffnn", "data.records=[100,107,109,118,232]", "fit.epochs=40")
        ],
        "inter_patient": [
            *("experiment=inter_patient", patients, "model.size=2", "model.member.hidden=[16]"),
            *("fit.variations=6", "fit.epochs=6", "fit.batch_size=128", "fit.calibration_folds=2"),
        ],
        "end_to_end": ["experiment=end_to_end", patients, "fit.fine_tuning_steps=2"],
    }
