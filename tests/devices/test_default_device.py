"""Device safety without a GPU: no stage may make a tensor on a device of its own choosing."""

import copy

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from ecg_torch import dsp, features, learn
from ecg_torch.features.beats import Beats
from ecg_torch.search import rank_features

GENERATOR = torch.Generator().manual_seed(0)
X, LABELS = torch.randn(60, 400, generator=GENERATOR), torch.arange(60) % 3
# A CPU build of torch cannot index a fake CUDA tensor. Meta ones refuse CPU operands just as well.
FAKE = "cuda" if torch.backends.cuda.is_built() else "meta"
SOS = [[0.2, 0.4, 0.2, 1, -0.4, 0.2]]
STAGES = {
    "sosfilt": lambda x: dsp.sosfilt(SOS, x),
    "sosfiltfilt": lambda x: dsp.sosfiltfilt(SOS, x),
    "dwt": lambda x: dsp.waverec(dsp.wavedec(x, "db6", level=3), "db6"),
    "bandpass": lambda x: dsp.wavelet_bandpass(x, 360),
    "shrink": lambda x: dsp.wavelet_shrink(x),
    "resample": lambda x: dsp.resample(x, 257, 360),
}
MODELS = {
    "svm": learn.SVM(),
    "torch_svm": learn.SVM("polynomial", backend="torch"),
    "ensemble": learn.SubspaceEnsemble(learn.MultiKernelSVM(["linear", "gaussian"]), size=2),
}


@pytest.mark.parametrize("name", STAGES)
def test_stages_ignore_the_default_device(name):
    with torch.device("meta"):
        result = STAGES[name](X)
    torch.testing.assert_close(result, STAGES[name](X))


@pytest.mark.parametrize("name", MODELS)
def test_fitting_ignores_the_default_device(name):
    x, models = X[:, :6], [copy.deepcopy(MODELS[name]) for _ in range(2)]
    with torch.device("meta"):
        result = models[0].fit(x, LABELS)(x)
        ranking = rank_features(x, LABELS)
    torch.testing.assert_close(result, models[1].fit(x, LABELS)(x))
    assert ranking.equal(rank_features(x, LABELS))


def test_mixtures_and_pca_ignore_the_default_device():
    mixture, pca = learn.GaussianMixture(2), learn.PCA(2)
    with torch.device("meta"):
        density = mixture.fit(pca.fit(X)(X), seed=0)(pca(X))
    assert density.isfinite().all()


def on_fake_gpu(function, *shapes):
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        return function(*(torch.empty(shape, device=FAKE) for shape in shapes))


@pytest.mark.parametrize("name", ["dwt", "bandpass", "shrink", "resample"])
def test_stages_run_on_fake_gpu_tensors(name):
    result = on_fake_gpu(STAGES[name], X.shape)
    assert (result.device.type, result.shape) == (FAKE, STAGES[name](X).shape)


@pytest.mark.parametrize(
    "name",
    ["Autoregressive", "HigherOrder", "RR", "RecordContext", "Surroundings", "Template", "Wavelet"],
)
def test_extractors_run_on_fake_gpu_tensors(name):
    extractor = getattr(features, f"{name}Features")()
    shapes = [(9, 256), (9, 32), (9, 256), (9,)]
    result = on_fake_gpu(lambda *tensors: extractor(Beats(*tensors, 360, 108)), *shapes)
    assert (result.device.type, len(result)) == (FAKE, 9)
