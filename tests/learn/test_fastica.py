import pytest
import torch
from sklearn.decomposition import FastICA as ReferenceICA

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.fastica import FastICA


def known_mixtures(count):
    generator = torch.Generator().manual_seed(0)
    time = torch.arange(4000) / 100
    spiky = torch.randn(4000, generator=generator) ** 3
    sources = torch.stack([(7 * time).sin(), (3.1 * time).sin().sign(), spiky])
    return sources, torch.randn(count, 3, 3, generator=generator) @ sources + 5


def worst_match(found, expected):
    correlation = torch.corrcoef(torch.cat([expected, found]))[: len(expected), len(expected) :]
    return correlation.abs().amax(dim=1).min()


def test_known_sources_come_back():
    sources, mixtures = known_mixtures(5)
    with torch.device("meta"):
        result = FastICA()(mixtures)
    assert result.converged.all()
    assert min(worst_match(found, sources) for found in result.sources) > 0.995
    torch.testing.assert_close(result.sources.std(dim=2), torch.ones(5, 3), atol=1e-2, rtol=0)


def test_agrees_with_scikit_learn():
    mixture = known_mixtures(1)[1][0].double()
    expected = ReferenceICA(random_state=0, tol=1e-9).fit_transform(mixture.T.numpy()).T
    assert worst_match(FastICA(tolerance=1e-9)(mixture).sources, torch.tensor(expected)) > 0.99999


def test_result_depends_on_the_seed_and_not_on_the_batch():
    mixtures = known_mixtures(4)[1].double()
    alone = FastICA(seed=0)(mixtures[2]).sources
    torch.testing.assert_close(FastICA(seed=0)(mixtures).sources[2], alone)
    assert not FastICA(seed=1)(mixtures[2]).sources.allclose(alone)


def test_dead_and_repeated_channels_leave_empty_sources():
    sources, [mixture] = known_mixtures(1)
    found = FastICA()(torch.cat([mixture, 0 * mixture[:1], 2 * mixture[:1]])).sources
    alive = found.std(dim=1) > 1e-3
    assert alive.sum() == 3
    assert worst_match(found[alive], sources) > 0.995


def test_failures_are_reported():
    mixture = known_mixtures(1)[1][0]
    assert not FastICA(max_iterations=1)(mixture).converged
    with pytest.raises(EcgTorchError, match="more samples than channels"):
        FastICA()(mixture.T)
    with pytest.raises(EcgTorchError, match="NaN"):
        FastICA()(mixture * torch.nan)


def test_the_host_kernel_finds_the_same_sources(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    x = (
        torch.randn(2, 4, 3, generator=generator)
        @ torch.randn(2, 3, 3000, generator=generator) ** 3
    )
    expected = FastICA()(x)
    monkeypatch.setattr("ecg_torch.dsp.shapes.HOST_SAMPLES", 64)
    torch.testing.assert_close(FastICA()(x), expected, atol=0.01, rtol=0.01)
