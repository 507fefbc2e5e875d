import numpy as np
import pytest
from scipy.io import savemat

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.readers import read_leads, read_recording

LEADS = np.random.default_rng(0).integers(-500, 500, (2, 1000))
SAVERS = {
    "npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "mat": savemat,
    "npy": lambda path, arrays: np.save(path, arrays["ecg"]),
}


def save(folder, suffix, **arrays):
    SAVERS[suffix](path := folder / f"signal.{suffix}", arrays)
    return path


@pytest.mark.parametrize("suffix", SAVERS)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("turn", "dtype"), [(np.asarray, "<f4"), (np.transpose, ">i2")])
def test_either_orientation(tmp_path, suffix, order, turn, dtype):
    path = save(tmp_path, suffix, ecg=np.array(turn(LEADS), dtype=dtype, order=order))
    np.testing.assert_array_equal(read_leads(path, fs=250).read(3, 700), LEADS[:, 3:700])
    np.testing.assert_array_equal(read_recording(path, fs=250, lead="2").read(), LEADS[1:])
    with pytest.raises(EcgTorchError, match="--lead"):
        read_recording(path, fs=250)
    with pytest.raises(EcgTorchError, match="--fs"):
        read_leads(path)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    "timing", [{"Fs": 250}, {"sampling_rate": [250.0]}, {"t": np.arange(1000) / 250}]
)
def test_the_rate_comes_from_another_variable(tmp_path, suffix, timing):
    path = save(tmp_path, suffix, x=LEADS[0], r=[5, 300, 600], who="Muster", age=54, **timing)
    recording = read_recording(path)
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.read(), LEADS[:1])


def test_a_time_column_is_not_the_signal(tmp_path):
    recording = read_recording(save(tmp_path, "npy", ecg=np.c_[np.arange(1000) / 128, LEADS[0]]))
    assert recording.fs == 128
    np.testing.assert_array_equal(recording.read(), LEADS[:1])


def test_a_matlab_struct(tmp_path):
    recording = read_recording(save(tmp_path, "mat", data={"ecg": LEADS[0], "fs": 500}))
    assert (recording.leads, recording.fs) == (("data.ecg",), 500)


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_pickles_are_not_run(tmp_path, suffix):
    path = save(tmp_path, suffix, ecg=np.array([Tripwire(tmp_path / "ran")] * 9))
    with pytest.raises(EcgTorchError, match="pickled"):
        read_recording(path, fs=250)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("suffix", SAVERS)
@pytest.mark.parametrize("kept", [5, 60, 1000])
def test_truncated_files(tmp_path, suffix, kept):
    path = save(tmp_path, suffix, ecg=LEADS[0])
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(EcgTorchError, match="truncated"):
        read_recording(path, fs=250)


@pytest.mark.parametrize(
    ("shape", "message"), [((10**9,), "truncated"), ((10**13,), "limit"), ((9, 9, 9), "no vector")]
)
def test_headers_that_claim_too_much(tmp_path, shape, message):
    with (tmp_path / "big.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(EcgTorchError, match=message):
        read_recording(tmp_path / "big.npy", fs=250)
