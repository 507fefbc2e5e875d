import numpy as np
import pytest
import soundfile

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.readers import read_audio, read_recording

SOUND = np.clip(1.5 * np.sin(np.arange(8000) / 9), -0.9, 0.9)


@pytest.mark.parametrize(
    ("name", "subtype", "fs"),
    [
        ("a.wav", "PCM_U8", 2000),
        ("a.wav", "PCM_16", 4000),
        ("a.wav", "PCM_24", 44100),
        ("é, b.wav", "PCM_32", 48000),
        ("a.wav", "FLOAT", 8000),
        ("a.flac", "PCM_24", 48000),
    ],
)
def test_encodings(tmp_path, name, subtype, fs):
    soundfile.write(tmp_path / name, SOUND, fs, subtype)
    recording = read_audio(tmp_path / name)
    assert (recording.fs, recording.n_samples) == (fs, len(SOUND))
    np.testing.assert_allclose(recording.read(100, 5000)[0], SOUND[100:5000], atol=0.01)


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, -0.99)])
def test_a_silent_or_inverted_channel_does_not_weaken_stereo(tmp_path, gains):
    soundfile.write(tmp_path / "a.wav", np.outer(SOUND, gains), 4000)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav").read(), [SOUND], atol=1e-4)


@pytest.mark.parametrize("fs", [1000, 4000])
def test_louder_hiss_on_another_channel_is_left_out(tmp_path, fs):
    hiss = np.random.default_rng(0).normal(0, 0.2, len(SOUND))
    heart = 0.05 * np.sin(2 * np.pi * 60 * np.arange(len(SOUND)) / fs)
    soundfile.write(tmp_path / "a.wav", np.c_[hiss, heart], fs)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav").read(), [heart], atol=1e-4)


def test_faint_hum_on_an_idle_channel_is_not_taken_for_the_heart(tmp_path):
    sound = 0.2 * SOUND + np.random.default_rng(0).normal(0, 0.15, len(SOUND))
    hum = 3e-4 * np.sin(2 * np.pi * 50 * np.arange(len(SOUND)) / 4000)
    soundfile.write(tmp_path / "a.wav", np.c_[hum, sound], 4000)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav").read(), [sound], atol=1e-4)


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("share", [0.001, 0.5])
def test_truncated_files(tmp_path, name, share):
    soundfile.write(path := tmp_path / name, SOUND, 4000)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(EcgTorchError, match=f"{name} is (truncated|damaged)"):
        read_audio(path)


def test_a_streamed_file_states_no_length(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SOUND, 4000)
    data = path.read_bytes()
    path.write_bytes(data[:40] + b"\xff" * 4 + data[44:])
    assert read_audio(path).n_samples == len(SOUND)


def test_limits_and_the_wrong_command(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SOUND, 2)
    with pytest.raises(EcgTorchError, match="4,000 seconds"):
        read_audio(path)
    with pytest.raises(EcgTorchError, match="ecg-torch pcg"):
        read_recording(path)
