import numpy as np
import pytest
import torch
from scipy.optimize import nnls
from sklearn.metrics.pairwise import linear_kernel, polynomial_kernel, rbf_kernel
from sklearn.svm import SVC

from ecg_torch import EcgTorchError
from ecg_torch.learn import SVM, MultiKernelSVM, SubspaceEnsemble
from ecg_torch.learn.svm.weighting import WeightLearner

ALL = torch.ones(6, dtype=torch.bool)
SIGNAL = torch.arange(6) < 2


def signal_and_noise():
    labels = torch.arange(210) % 3
    x = torch.randn(210, 6, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    x[:, :2] = 0.2 * x[:, :2] + torch.tensor([[0, 1], [1, -1], [-1, -1]])[labels]
    return x, labels


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_the_mix_is_scikit_learns_kernels_at_unit_variance(backend):
    x, labels = signal_and_noise()
    svm = MultiKernelSVM(["linear", "polynomial", "gaussian"], tolerance=1e-4, backend=backend)
    svm.use_features(ALL, [SIGNAL, ~SIGNAL])
    svm.mix_logits.data = torch.linspace(-1, 1, 9)
    terms = [
        kernel(x[:, mask].numpy())
        for mask in (ALL, SIGNAL, ~SIGNAL)
        for kernel in (linear_kernel, polynomial_kernel, rbf_kernel)
    ]
    scaled = [term / (term.diagonal().mean() - term.mean()) for term in terms]
    gram = np.tensordot(svm.mix.detach(), scaled, 1)
    theirs = SVC(C=10, kernel="precomputed", tol=1e-4, decision_function_shape="ovo")
    expected = theirs.fit(gram, labels).decision_function(gram)
    np.testing.assert_allclose(svm.fit(x, labels).decision_function(x), expected, atol=5e-3)


def useful_among_noise(seed):
    """Ten groups of four columns. The first two hold a ring and a checkerboard."""
    x = torch.randn(900, 40, generator=torch.Generator().manual_seed(seed))
    labels = ((x[:, :2].norm(dim=1) - 1.2 + x[:, 4] * x[:, 5]) > 0).long()
    return x, labels, [list(range(start, start + 4)) for start in range(0, 40, 4)]


@pytest.mark.parametrize("weighting", ["simplex", "lp", "alignment"])
def test_learned_weights_find_two_useful_groups_among_eight_of_noise(weighting):
    x, labels, groups = useful_among_noise(0)
    accuracy = {}
    for weights in ("uniform", "learned"):
        svm = MultiKernelSVM(["gaussian"], groups=groups, weights=weights, weighting=weighting)
        svm.fit(x[:300], labels[:300])
        accuracy[weights] = float((svm.predict(x[300:]) == labels[300:]).float().mean())
        assert svm.mix.sum().item() == pytest.approx(1)
        assert (svm.mix.std() < 1e-6) == (weights == "uniform")
    assert svm.mix[3:].max() < svm.mix[2] / 2
    assert accuracy["learned"] > accuracy["uniform"] + 0.03


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_the_simplex_settles_where_no_other_mix_has_a_lower_objective(backend):
    x, labels = signal_and_noise()
    svm = MultiKernelSVM(c=1.0, backend=backend).double()
    svm.use_features(ALL, [SIGNAL, ~SIGNAL])
    learner = WeightLearner([svm], x, labels, 3)
    while not learner.is_settled:
        learner.step()
    assert np.diff(learner.objectives).max() < 1e-3
    assert svm.mix[2] < 0.01 < 0.7 < svm.mix[1]
    for mix in np.random.default_rng(0).dirichlet([1, 4, 1], 5):
        svm.mix_logits.data = torch.from_numpy(mix).log()
        (other := WeightLearner([svm], x, labels, 3)).step()
        assert other.objectives[0] > 0.995 * learner.objectives[-1]


def test_alignment_is_the_non_negative_fit_of_the_centred_kernels():
    x, labels = signal_and_noise()
    svm = MultiKernelSVM(groups=[[0], [1], [2, 3]], weights="learned", weighting="alignment")
    centring = np.eye(len(x)) - 1 / len(x)
    terms = [centring @ rbf_kernel(x[:, g]) @ centring for g in (range(6), [0], [1], [2, 3])]
    design = np.stack([term.ravel() / term.trace() for term in terms], axis=1)
    expected = nnls(design, (labels[:, None] == labels).double().numpy().ravel())[0]
    np.testing.assert_allclose(
        svm.fit(x, labels).mix.detach(), expected / expected.sum(), atol=0.01
    )


@pytest.mark.parametrize(
    "options", [{"groups": [[0], []]}, {"groups": [0, 1]}, {"groups": [[6]]}, {"weights": "auto"}]
)
def test_bad_groups_and_weights_are_explained(options):
    with pytest.raises(EcgTorchError, match=r"groups|uniform, learned"):
        MultiKernelSVM(**options).fit(*signal_and_noise())


def test_members_get_different_subspaces_that_cover_all_features():
    x, labels = signal_and_noise()
    ensemble = SubspaceEnsemble(SVM(), size=3, subspace=0.67).fit(x, labels, seed=0)
    masks = torch.cat([svm.masks for svm in ensemble.svms])
    assert masks.sum(dim=0).tolist() == [2] * 6
    for svm, mask in zip(ensemble.svms, masks, strict=True):
        alone = SVM().fit(x[:, mask], labels)
        torch.testing.assert_close(svm(x), alone(x[:, mask]), atol=5e-3, rtol=0)


@pytest.mark.parametrize(
    ("scores", "winner"),
    [
        ([[0.1, 0, -1], [0.1, 0, -1], [-9, 9, -1]], 0),  # the majority, not the margin
        ([[0.1, 0, 0], [0, 0.2, 0], [0, 0, 0.9]], 2),  # a tie, so the margin
    ],
)
def test_the_vote(scores, winner):
    ensemble = SubspaceEnsemble(SVM(), size=3)
    for svm, row in zip(ensemble.svms, scores, strict=True):
        svm.forward = lambda _, row=row: torch.tensor([row], dtype=torch.float32)
    assert ensemble(torch.zeros(1, 1)).argmax().item() == winner
