"""Learned against even kernel weights: python -m benchmarks.kernel_weights [KEY=VALUE ...]"""

import contextlib
import io
import sys
import tempfile

from ecg_torch.cli.experiments import run_experiment

_SAME_PATIENTS = ["experiment=ensemble_mkl_paper", "model=mkl", "fit.n_features=null"]
_NEW_PATIENTS = [
    "experiment=end_to_end",
    "fit.fine_tuning_steps=0",
    "fit.mkl_steps=60",
    "search=genetic",
    "search.max_beats=3000",
]
_USELESS = "+features.useless._target_=ecg_torch.features.NoiseFeatures"
_SETTINGS = {
    "The paper's protocol": _SAME_PATIENTS,
    "The same with a useless extractor": [*_SAME_PATIENTS, _USELESS],
    "New patients": [*_NEW_PATIENTS, "protocol.end_to_end=false"],
}


def main(overrides: list[str]) -> None:
    for title, words in _SETTINGS.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            more = ["fit.compare_uniform=true", *overrides, f"output_dir={folder}"]
            metrics = run_experiment("train", [*words, *more])
        even, learned = (100 * run["test"]["accuracy"] for run in (metrics["uniform"], metrics))
        gain, low, high = (100 * value for value in metrics["uniform"]["gain"].values())
        weights = metrics["fit"]["svms"][0]["kernel_weights"]
        print(f"{title}: {even:.2f} to {learned:.2f}, {gain:+.2f} ({low:+.2f} to {high:+.2f})")
        print(
            "   ", ", ".join(f"{name} {weight:.2f}" for name, weight in weights.items()), flush=True
        )


if __name__ == "__main__":
    main(sys.argv[1:])
