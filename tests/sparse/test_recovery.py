import numpy as np
import pytest
import pywt
import scipy.fft
import torch
from sklearn.linear_model import orthogonal_mp

from ecg_torch.errors import EcgTorchError
from ecg_torch.sparse import (
    BSBLBO,
    OMP,
    SL0,
    CompressedSensing,
    dct_dictionary,
    dwt_dictionary,
    sensing_matrix,
)

KINDS = ("binary", "sparse_binary", "gaussian")
SOLVERS = {
    "omp": lambda: OMP(16),
    "sl0": lambda: SL0(24, last_sigma=1e-5),
    "bsbl": lambda: BSBLBO(2, 30, noise=1e-10),
}


def random(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SOLVERS)
def test_sparse_vectors_are_recovered_exactly(name, kind):
    matrix = sensing_matrix(kind, 64, 128, seed=0).double() @ dct_dictionary(128)
    places = random(2, 3, 128, seed=1).topk(5).indices
    codes = torch.zeros(2, 3, 128, dtype=torch.float64).scatter(2, places, random(2, 3, 5))
    torch.testing.assert_close(SOLVERS[name]()(matrix, codes @ matrix.T), codes, atol=1e-3, rtol=0)


def test_bsbl_recovers_runs_too_dense_for_omp():
    matrix = sensing_matrix("gaussian", 48, 128, seed=0).double()
    codes = torch.zeros(8, 128, dtype=torch.float64)
    for start in (8, 56, 96):
        codes[:, start : start + 8] = 1 + 0.2 * random(8, 8, seed=start)
    measurements = codes @ matrix.T
    assert (BSBLBO(8, 30, noise=1e-8)(matrix, measurements) - codes).norm() < 0.01 * codes.norm()
    assert (OMP(24)(matrix, measurements) - codes).norm() > 0.3 * codes.norm()


def test_omp_matches_scikit_learn():
    matrix, measurements = random(40, 90), random(25, 40, seed=1)
    matrix /= matrix.norm(dim=0)
    expected = orthogonal_mp(matrix.numpy(), measurements.numpy().T, n_nonzero_coefs=12).T
    np.testing.assert_allclose(OMP(12)(matrix, measurements), expected, atol=1e-10)


@pytest.mark.parametrize("solver", [OMP(3), SL0(3, 2, last_sigma=0.2), BSBLBO(2, 3, noise=0.01)])
def test_gradients_are_exact(solver):
    inputs = (random(5, 8).requires_grad_(), random(2, 5, seed=1).requires_grad_())
    assert torch.autograd.gradcheck(solver, inputs)


def test_sl0_schedule_has_exact_gradients():
    solver = SL0(3, 2, last_sigma=0.2, learnable=True).double()

    def recover(log_sigmas, steps):
        schedule = {"log_sigmas": log_sigmas, "steps": steps}
        return torch.func.functional_call(solver, schedule, (random(5, 8), random(2, 5, seed=1)))

    assert torch.autograd.gradcheck(recover, (solver.log_sigmas, solver.steps))
    assert not list(SL0().parameters())


@pytest.mark.parametrize("solver", ["omp", "sl0", "bsbl"])
def test_recovery_ignores_units_silence_and_the_default_device(solver):
    time = torch.arange(300.0)
    x = torch.stack([torch.exp(-(((time - 100) / 6) ** 2)), 0 * time])
    codec = CompressedSensing(solver=solver)
    with torch.device("meta"):
        recovered, tiny = codec(x), codec(x * 1e-9)
    assert (recovered - x).norm() < 0.05 * x.norm()
    assert not recovered[1].any()
    torch.testing.assert_close(tiny * 1e9, recovered, atol=5e-3, rtol=0)


def test_dictionaries_match_their_transforms():
    x = random(64)
    np.testing.assert_allclose(x @ dct_dictionary(64), scipy.fft.dct(x.numpy(), norm="ortho"))
    bands = pywt.wavedec(x.numpy(), "db2", mode="periodization", level=3)
    np.testing.assert_allclose(x @ dwt_dictionary(64, "db2", level=3), np.concatenate(bands))


@pytest.mark.parametrize("kind", KINDS)
def test_sensing_is_seeded(kind):
    first, again, other = (sensing_matrix(kind, 16, 32, seed=seed) for seed in (0, 0, 1))
    assert first.equal(again)
    assert not first.equal(other)
    assert (first.unique().tolist() == [0, 1]) == (kind != "gaussian")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"compression": 50}, "fraction"),
        ({"compression": 0.99}, "less compression"),
        ({"solver": "lasso"}, "bsbl"),
        ({"dictionary": "fft"}, "dct"),
        ({"block": 250}, "multiple"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(EcgTorchError, match=message):
        CompressedSensing(**settings)
