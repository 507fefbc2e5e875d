from dataclasses import replace

import numpy as np
import pytest
import pywt
import torch
from scipy import signal, stats
from sklearn.decomposition import PCA

from ecg_torch import features
from ecg_torch.data import simulate_ecg
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.features.autoregressive import burg
from ecg_torch.features.beats import assemble_beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.higher_order import bicoherence, cumulant_slices

EXTRACTORS = [name for name, x in vars(features).items() if Extractor in getattr(x, "__mro__", ())]


@pytest.fixture(scope="module")
def beats():
    ecg = simulate_ecg(30, 360, seed=0)
    waveforms = extract_windows(ecg.signal[0].double(), ecg.samples, 100, 140)
    intervals = ecg.samples.double().diff(prepend=torch.tensor([torch.nan])) / 360
    return assemble_beats(waveforms, intervals, 360, 100)


def fitted(name, beats):
    torch.manual_seed(0)
    extractor = getattr(features, name)().double()
    if hasattr(extractor, "fit"):
        extractor.fit(beats, None)
    return extractor


@pytest.mark.parametrize("name", EXTRACTORS)
def test_contract(name, beats):
    extractor = fitted(name, beats)
    values = extractor(beats)
    assert (values.ndim, len(values), values.dtype) == (2, len(beats), torch.float64)
    assert values.isfinite().all()
    if not getattr(extractor, "whole_record", False):
        torch.testing.assert_close(extractor(beats[3:5]), values[3:5])
    flat = assemble_beats(beats.waveforms[:1] * 0, beats.rr[:1, 0] * torch.nan, 360, 100)
    assert extractor(flat).isfinite().all()
    with torch.device("meta"):
        torch.testing.assert_close(extractor(beats), values)


def test_noise_repeats_for_a_beat_and_is_unlike_for_the_most_alike_beats(beats):
    noise = features.NoiseFeatures()
    nudged = replace(beats, waveforms=beats.waveforms * 1.001)
    assert noise(beats[3:5]).equal(noise(beats)[3:5])
    assert abs(np.corrcoef(noise(beats).flatten(), noise(nudged).flatten())[0, 1]) < 0.15


@pytest.mark.parametrize("name", sorted({*EXTRACTORS} - {"WaveIntervalFeatures", "NoiseFeatures"}))
def test_gradcheck(name, beats):
    extractor, few = fitted(name, beats), beats[:12]

    def extract(waveforms, rr):
        return extractor(replace(few, waveforms=waveforms, rr=rr))

    # Equal intervals would put a sort or a median on a tie.
    jitter = torch.rand(few.rr.shape, generator=torch.Generator().manual_seed(0)) / 50
    inputs = (few.waveforms.clone().requires_grad_(), (few.rr + jitter).requires_grad_())
    assert torch.autograd.gradcheck(extract, inputs, eps=1e-8, atol=1e-4, fast_mode=True)


def test_wavelet_features_are_pywavelets_bands_and_their_statistics(beats):
    bands = pywt.wavedec(beats.waveforms[0].numpy(), "db6", "periodization", 4)
    band, total = bands[2], sum(np.sum(b**2) for b in bands)
    energy = np.sum(band**2)
    expected = [*band, np.log(energy), energy / total, np.log(band.var()), band.std(), band.max()]
    values = features.WaveletFeatures(bands=["d3"])(beats)[0]
    np.testing.assert_allclose(values, [*expected, stats.skew(band), band.mean()], atol=1e-4)


@pytest.mark.filterwarnings("ignore:Level value")
def test_wavelet_pca_is_pca_of_the_reconstructed_band(beats):
    bands = pywt.wavedec(beats.waveforms.numpy(), "dmey", level=4)
    detail = pywt.waverec([band * (index == 1) for index, band in enumerate(bands)], "dmey")
    values = fitted("WaveletPCAFeatures", beats)(beats)
    np.testing.assert_allclose(values[:, 6:], PCA(6).fit_transform(detail), atol=1e-6)


def test_moments_of_parts_match_scipy(beats):
    parts, values = beats.waveforms.view(len(beats), 5, -1), features.HigherOrderFeatures()(beats)
    np.testing.assert_allclose(values[:, :5], stats.skew(parts, axis=2), atol=1e-3)
    np.testing.assert_allclose(values[:, 5:10], stats.kurtosis(parts, axis=2), atol=1e-3)


def test_cumulants_of_exponential_noise():
    x = torch.from_numpy(np.random.default_rng(0).exponential(size=(1, 400_000)) - 1)
    assert cumulant_slices(x, 0)[0].tolist() == pytest.approx([1, 2, 6], rel=0.08)
    assert cumulant_slices(x, 3).abs().max() < 0.08


def test_bicoherence_tells_coupled_phases_from_free_ones():
    time = 2 * torch.pi * torch.arange(32_000) / 32
    a, b, c = torch.randn(3, 32_000, generator=torch.Generator().manual_seed(0)).cumsum(1) * 0.06
    tones = (2 * time + a).cos() + (5 * time + b).cos()
    x = torch.stack([tones + (7 * time + a + b).cos(), tones + (7 * time + c).cos()])
    coupled, free = bicoherence(x, 32, 5)[:, 11]  # bins 5 and 2
    assert coupled > 0.9 > 0.1 > free


def test_burg_recovers_an_autoregressive_process():
    x = signal.lfilter([1], [1, -1.2, 0.7, -0.2], np.random.default_rng(0).normal(size=(1, 50_000)))
    assert burg(torch.from_numpy(x), 3)[0].tolist() == pytest.approx([1.2, -0.7, 0.2], abs=0.02)


def test_context_of_a_bigeminy_with_a_gap():
    normal, ectopic = torch.eye(9)[4] * -2, torch.ones(9).cumsum(0)
    waveforms = torch.stack([ectopic, normal] * 20 + [ectopic])
    intervals = torch.tensor([0.5, 1.1] * 20 + [0.5]).index_fill(0, torch.tensor([21]), torch.nan)
    beats = assemble_beats(waveforms, intervals, 20, 4)
    torch.testing.assert_close(beats.typical[0], torch.eye(9)[4])
    assert beats.rr_before[[4, 5, 21]].tolist() == pytest.approx([0.5, 1.1, 0.5])
    assert beats.rr_after[[4, 5]].tolist() == pytest.approx([1.1, 0.5])
