import json
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def test_everything_public_gives_the_cpus_answer_on_a_second_device():
    environment = {**os.environ, "PYTHONPATH": str(HERE.parents[1])}
    command = [sys.executable, HERE / "contract.py"]
    process = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    results = json.loads(process.stdout)
    assert "same device" in results.pop("mixed devices")
    # A base class, and the three that the experiments are made of.
    unused = ["Detector", "BeatClassifier", "BeatPipeline", "RecordingPipeline"]
    expected = dict.fromkeys(unused, "not run")
    assert {name: outcome for name, outcome in results.items() if outcome != "ok"} == expected
