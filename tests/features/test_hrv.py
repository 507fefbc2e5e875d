import neurokit2
import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline
from scipy.signal import welch
from torch.autograd import gradcheck

from ecg_torch import features
from ecg_torch.features.hrv import spectrum


def series(seed, count=600):
    rng = np.random.default_rng(seed)
    beat = np.arange(count)
    nn = 850 + 40 * np.sin(0.5 * beat) + 25 * np.sin(1.4 * beat) + rng.normal(0, 15, count)
    return torch.tensor(nn.cumsum() / 1000), torch.tensor(nn)


def measures(nn):
    functions = (
        features.sdnn,
        features.rmssd,
        features.pnn50,
        features.sample_entropy,
        features.dfa_alpha1,
    )
    return torch.stack([*(function(nn) for function in functions), *features.poincare(nn)], -1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_measures_match_neurokit(seed):
    time, nn = (part.numpy() for part in series(seed))
    statistics = neurokit2.hrv_time({"RRI": nn, "RRI_Time": time}).iloc[0]
    shape = neurokit2.hrv_nonlinear({"RRI": nn, "RRI_Time": time}).iloc[0]
    alpha = neurokit2.fractal_dfa(nn, scale=np.arange(4, 17), overlap=False)[0]
    expected = [
        *statistics[["HRV_SDNN", "HRV_RMSSD", "HRV_pNN50"]],
        shape["HRV_SampEn"],
        alpha,
        *shape[["HRV_SD1", "HRV_SD2"]],
    ]
    np.testing.assert_allclose(measures(torch.tensor(nn)), expected, rtol=2e-3)


@pytest.mark.parametrize("block", [1, 800, 2**16])
def test_the_spectrum_matches_scipy(monkeypatch, block):
    monkeypatch.setattr(spectrum, "_BLOCK_VALUES", block)
    time, nn = series(0, 705)
    grid = np.arange(2400) / 4 + float(time[0])
    assert 0 < time[-1] - grid[-1] + 2 < 4
    spline = CubicSpline(time, nn, bc_type="natural")(grid.clip(max=float(time[-1])))
    hertz, density = features.nn_spectrum(time, nn)
    expected = welch(spline, 4, nperseg=480, detrend="linear")
    np.testing.assert_allclose(hertz, expected[0])
    np.testing.assert_allclose(density[3:60], expected[1][3:60], rtol=0.01)


@pytest.mark.parametrize("holes", [[], range(30, 590, 47), range(200, 260)])
def test_a_sinusoid_has_half_its_squared_amplitude_also_with_holes(holes):
    times = [0.0]
    while len(times) <= 600:
        times.append(
            times[-1]
            + 0.8
            + 0.04 * np.sin(0.2 * np.pi * times[-1])
            + 0.02 * np.sin(0.5 * np.pi * times[-1])
        )
    time = torch.tensor(times, dtype=torch.float64)
    nn = (1000 * time.diff()).index_fill(0, torch.tensor(holes, dtype=torch.long), torch.nan)
    found = features.nn_spectrum(time[1:], nn)
    powers = [float(features.band_power(*found, band)) for band in ((0.04, 0.15), (0.15, 0.4))]
    assert powers == pytest.approx([800, 200], rel=0.06)


def test_nothing_is_compared_across_a_nan():
    _, nn = series(0, 301)
    shifted = torch.cat([nn[:150], torch.tensor([torch.nan]), nn[151:] + 400])
    nn[150] = torch.nan
    for function in (features.rmssd, features.pnn50, features.dfa_alpha1):
        torch.testing.assert_close(function(shifted), function(nn))


def test_a_batch_gives_what_its_rows_do():
    time, nn = map(torch.stack, zip(*(series(seed) for seed in range(4)), strict=True))
    nn[1, 300:], nn[2, ::9], nn[3] = torch.nan, torch.nan, torch.nan
    rows = [
        torch.cat([measures(row), features.nn_spectrum(at, row)[1]])
        for at, row in zip(time, nn, strict=True)
    ]
    batch = torch.cat(
        [measures(nn.view(2, 2, -1)).view(4, -1), features.nn_spectrum(time, nn)[1]], 1
    )
    torch.testing.assert_close(batch, torch.stack(rows), equal_nan=True)
    assert batch[3].isnan().all()


def test_the_entropy_of_a_long_series_is_that_of_all_its_runs():
    nn = series(0, 9000)[1]
    expected = neurokit2.entropy_sample(nn.numpy(), tolerance=0.2 * float(nn.std()))[0]
    assert float(features.sample_entropy(nn)) == pytest.approx(expected, rel=0.02)


def test_gradients():
    time, nn = series(0, 40)

    def smooth(nn):
        power = features.band_power(*features.nn_spectrum(time, nn, segment_s=20), (0.1, 0.4))
        return (
            features.sdnn(nn),
            features.rmssd(nn),
            *features.poincare(nn),
            features.dfa_alpha1(nn),
            power,
        )

    assert gradcheck(smooth, nn.requires_grad_(), atol=1e-4)
