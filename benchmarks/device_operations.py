"""Count what a whole run would launch on a GPU: python -m benchmarks.device_operations [KEY=VALUE]

It runs on a stand-in device, so its time says nothing about a GPU. The last line is JSON.
"""

import json
import sys
import tempfile

from benchmarks.second_device import second_device
from ecg_torch.cli.experiments import run_experiment


def main(overrides: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, second_device() as device:
        words = ["experiment=ensemble_mkl", "trainer=gpu", *overrides, f"output_dir={folder}"]
        accuracy = run_experiment("train", words)["test"]["accuracy"]
    counts = {"device_operations": device.operations, "host_synchronisations": device.waits}
    print(json.dumps({**counts, "accuracy_on_the_device": accuracy}))


if __name__ == "__main__":
    main(sys.argv[1:])
