import lightning
import numpy as np
import pytest
import torch
from sklearn.metrics.pairwise import linear_kernel, polynomial_kernel, rbf_kernel
from sklearn.svm import SVC

from ecg_torch.learn import SVM, MultiKernelSVM, SubspaceEnsemble
from ecg_torch.learn.svm.machine import joint_problems
from ecg_torch.learn.svm.solver import dual_objectives, solve_duals
from ecg_torch.training.beats.mkl_training import KernelWeightLearning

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


@pytest.mark.filterwarnings("ignore")
def test_a_noise_kernels_weight_vanishes_and_the_objective_falls():
    x, labels = signal_and_noise()
    svm = MultiKernelSVM(c=1.0)
    svm.use_features(ALL, [SIGNAL, ~SIGNAL])
    learning = KernelWeightLearning([svm], x.float(), labels, 3, learning_rate=0.3)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    lightning.Trainer(accelerator="cpu", max_epochs=30, **quiet).fit(learning, [0])
    _, signal, noise = svm.mix.tolist()
    assert noise < 0.01 < 0.7 < signal
    assert svm.mix.sum().item() == pytest.approx(1)
    assert learning.objectives[-1] < 0.9 * learning.objectives[0]


def test_the_objectives_gradient_is_that_of_solving_again():
    x, labels = signal_and_noise()
    svm = MultiKernelSVM(c=1.0, tolerance=1e-8).double()
    svm.use_features(ALL, [SIGNAL, ~SIGNAL])
    problems = joint_problems([svm], x[:45], labels[:45], 3)

    def objective(weights):
        moved = problems._replace(kernels=problems.kernels._replace(weights=weights))
        return dual_objectives(moved, solve_duals(moved, backend="torch"))

    weights = problems.kernels.weights.detach().requires_grad_()
    assert torch.autograd.gradcheck(objective, weights, eps=1e-4, atol=1e-3)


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
