"""python -m benchmarks [KEY ...] [--json FILE] [--device DEVICE]"""

import argparse
import importlib
import json
import sys

import torch
from threadpoolctl import threadpool_limits

from benchmarks.harness import THREADS, measure
from ecg_torch.data.databases import data_home
from ecg_torch.devices import resolve_device
from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.io.atomic import write_text

KEYS = (
    "ensemble_search",
    "svm_search",
    "svm_predict",
    "iir",
    "dwt_beats",
    "dwt_long",
    "qrs",
    "pan_tompkins",
    "omp",
    "fastica",
    "many_files",
    "holter",
    "main_job",
)
_COUNTS = ("device_operations", "host_synchronisations")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Time each job.")
    parser.add_argument("keys", nargs="*", metavar="KEY", help=f"any of {', '.join(KEYS)}")
    parser.add_argument("--json", metavar="FILE", help="write the results there")
    parser.add_argument("--device", default="cpu", help="where our side runs: cpu or cuda")
    parser.add_argument("--repeats", type=int, default=5, help="timed rounds of each job")
    arguments = parser.parse_args()
    for key in arguments.keys:
        check_choice("benchmark", key, KEYS)
    device, results = resolve_device(arguments.device), {}
    torch.set_num_threads(THREADS)
    for key in arguments.keys or KEYS:
        print(f"{key}: ", end="", flush=True)
        try:
            job = importlib.import_module(f"benchmarks.{key}").prepare(data_home(), device)
            with threadpool_limits(THREADS):
                results[key] = measure(job, device, max(1, arguments.repeats))
        except (EcgTorchError, AssertionError) as error:
            print(f"not counted. {error}")
            continue
        print(f"{results[key]['speedup']}x {results[key]['peer']}")
        for name, seconds in results[key]["seconds"].items():
            print(f"    {seconds:8.4f} s  {name}")
        for name in (name for name in results[key] if name.startswith(_COUNTS)):
            print(f"    {results[key][name]:8,}    {name.replace('_', ' ')}")
        if arguments.json:
            write_text(arguments.json, json.dumps(results, indent=2) + "\n")
    return int(len(results) < len(set(arguments.keys or KEYS)))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except EcgTorchError as error:
        sys.exit(f"error: {error}")
