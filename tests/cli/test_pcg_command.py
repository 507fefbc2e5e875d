import csv
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly

from ecg_torch.cli.main import main
from ecg_torch.io import Checkpoint, save_checkpoint
from ecg_torch.pipelines import HeartSoundPipeline
from ecg_torch.simulate.pcg import simulate_heart_sounds

SOUND = simulate_heart_sounds(6, seed=1, heart_rate=90).signal.numpy() / 2


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def sounds_of(path, out):
    assert main(["pcg", str(path), "--out", str(out), "--no-report"]) == 0
    return read_rows(out / f"{path.stem}.sounds.csv")


@pytest.mark.parametrize(
    ("suffix", "subtype", "fs", "gains"),
    [
        ("wav", "PCM_16", 2000, [1]),
        ("wav", "PCM_U8", 8000, [1]),
        ("wav", "PCM_24", 44100, [1, 0.5]),
        ("wav", "PCM_32", 48000, [0, 1]),
        ("wav", "PCM_16", 8000, [1, -1]),
        ("wav", "FLOAT", 11025, [1]),
        ("wav", "DOUBLE", 4000, [1e-4]),
        ("wav", "PCM_16", 16000, [8]),  # clipped
        ("flac", "PCM_16", 22050, [1, 1]),
        ("flac", "PCM_24", 48000, [1]),
    ],
)
def test_every_format_gives_the_same_sounds(tmp_path, suffix, subtype, fs, gains):
    soundfile.write(tmp_path / "clean.wav", SOUND, 4000)
    samples = (resample_poly(SOUND, fs, 4000)[:, None] * gains).clip(-1, 1)
    soundfile.write(tmp_path / f"other.{suffix}", samples, fs, subtype)
    clean, other = (sounds_of(tmp_path / n, tmp_path) for n in ("clean.wav", f"other.{suffix}"))
    assert list(clean[0]) == ["start_s", "end_s", "state"]
    assert {row["state"] for row in clean} == {"S1", "systole", "S2", "diastole"}
    assert [row["state"] for row in other] == [row["state"] for row in clean]
    starts = ([float(row["start_s"]) for row in rows] for rows in (clean, other))
    np.testing.assert_allclose(*starts, atol=0.021)


def test_a_folder_without_a_model_is_never_normal(tmp_path):
    for name, samples in {"=<b>é": SOUND, "short": SOUND[:4000], "silent": 0 * SOUND}.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, 4000)
    (tmp_path / "broken.wav").write_text("no audio")
    out = tmp_path / "out"
    assert main(["pcg", str(tmp_path), "--out", str(out)]) == 1
    heart, broken, short, silent = read_rows(out / "summary.csv")
    assert (heart["label"], float(heart["heart_rate_bpm"])) == ("", pytest.approx(90, abs=3))
    assert broken["error"]
    for row in (short, silent):
        assert (row["label"], row["heart_rate_bpm"], row["error"]) == ("unusable", "", "")
    assert "=&lt;b&gt;é" in (out / "=<b>é.html").read_text(encoding="utf-8")
    assert "The recording is silent" in (out / "silent.html").read_text(encoding="utf-8")


def test_a_model_gives_verdicts_without_importing_the_training_stack(tmp_path):
    pipeline = HeartSoundPipeline()
    pipeline.scaler.fit(pipeline(SOUND, 4000).features)
    pipeline.mlp.initialise(len(pipeline.scaler.mean), 3, seed=0)
    pipeline.mlp.biases[-1].data = torch.tensor([0.0, 50.0, 0.0])
    blueprint = {"_target_": "ecg_torch.pipelines.HeartSoundPipeline"}
    data = {"name": "circor", "simulated": True}
    save_checkpoint(Checkpoint(pipeline, blueprint, data, {}), tmp_path / "model.ckpt")
    soundfile.write(tmp_path / "a.wav", SOUND, 4000)
    script = (
        "import sys; from ecg_torch.cli.main import main;"
        "assert main(['pcg', 'a.wav', '--model', 'model.ckpt', '--out', '.']) == 0;"
        "assert not {'lightning', 'hydra', 'torchmetrics'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert read_rows(tmp_path / "summary.csv")[0]["label"] == "systolic_murmur"
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "simulated" in report
    assert report.count("systolic murmur") > 5
