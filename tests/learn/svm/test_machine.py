import numpy as np
import pytest
import torch
from sklearn.datasets import make_classification
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn import SVM, ConvergenceWarning
from ecg_torch.learn.svm import batched, smo_host, working_sets
from ecg_torch.learn.svm.solver import (
    batched_decision_values,
    decide_many,
    decision_values,
    differentiable_solution,
    solve_duals,
)

KERNELS = {"linear": "linear", "polynomial": "poly", "gaussian": "rbf"}
BACKENDS = ["auto", "torch"]


def problem(n=240, seed=0):
    x, y = make_classification(
        n, 7, n_informative=5, n_classes=4, weights=[0.5, 0.25, 0.15], random_state=seed
    )
    return torch.from_numpy(x / x.std(axis=0)), torch.from_numpy(y)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_decisions_match_scikit_learn(backend, kernel, class_weight):
    x, y = problem()
    gamma = 1.0 if kernel == "linear" else 0.2
    shared = {"gamma": gamma, "class_weight": class_weight}
    ours = SVM(kernel, c=2, tolerance=1e-4, backend=backend, **shared).fit(x[:160], y[:160])
    theirs = SVC(
        C=2, kernel=KERNELS[kernel], coef0=1, tol=1e-4, decision_function_shape="ovo", **shared
    ).fit(x[:160], y[:160])
    np.testing.assert_allclose(ours.decision_function(x), theirs.decision_function(x), atol=0.01)
    theirs.set_params(decision_function_shape="ovr", break_ties=True)
    np.testing.assert_array_equal(ours.predict(x), theirs.predict(x))
    assert ours(x).argmax(dim=1).equal(ours.predict(x))


@pytest.mark.parametrize("degree", [1, 2, 4, 5])
def test_one_against_all_matches_scikit_learn(degree):
    x, y = problem()
    ours = SVM("polynomial", degree=degree, gamma=0.1, scheme="ova", tolerance=1e-4).fit(x, y)
    single = SVC(kernel="poly", degree=degree, gamma=0.1, coef0=1, tol=1e-4)
    expected = OneVsRestClassifier(single).fit(x, y).decision_function(x)
    np.testing.assert_allclose(ours(x), expected, atol=0.02)


@pytest.mark.parametrize("share", [False, True])
def test_a_batch_equals_its_candidates_alone_on_both_solvers(share):
    x, y = problem()
    c, gamma = torch.tensor([0.5, 30, 4]), torch.tensor([0.05, 0.3, 1.0])
    svm = SVM(tolerance=1e-4).fit(x, y)
    batch = svm.problems(x, y, 4, svm.kernels(x, gamma), c)._replace(share_distances=share)
    alone = [SVM(c=a, gamma=b, tolerance=1e-4).fit(x, y) for a, b in zip(c, gamma, strict=True)]
    expected = torch.stack([one.decision_function(x) for one in alone])
    for backend in BACKENDS:
        solution = solve_duals(batch, backend=backend)
        for decide in (decision_values, batched_decision_values, decide_many):
            torch.testing.assert_close(decide(batch, solution, x), expected, atol=2e-3, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_warm_start_from_the_solution_needs_no_step(backend):
    x, y = problem()
    svm = SVM(tolerance=1e-4).fit(x, y)
    problems = svm.problems(x, y, 4, svm.kernels(x, torch.tensor([0.3])), torch.tensor([5.0]))
    start = solve_duals(problems, backend=backend).coefficients
    again = problems._replace(max_iterations=0, tolerance=1e-3)
    assert solve_duals(again, start=start, backend=backend).converged.all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_answer_does_not_need_a_gram_matrix(backend, monkeypatch):
    x, y = problem()
    expected = SVM(backend=backend).fit(x, y).decision_function(x)
    monkeypatch.setattr(smo_host, "CACHE_VALUES", 1)
    monkeypatch.setattr(batched, "BATCH_VALUES", 2000)
    monkeypatch.setattr(working_sets, "LARGEST_SET", 32)
    decisions = SVM(backend=backend).fit(x, y).decision_function(x)
    torch.testing.assert_close(decisions, expected, atol=3e-3, rtol=0)


def test_rows_whose_gram_matrix_would_take_360_gb_are_fitted():
    x = torch.randn(300_000, 2, generator=torch.Generator().manual_seed(0))
    labels = torch.arange(len(x)) % 2
    x[:, 0] += 14 * labels
    assert SVM(gamma=0.02).fit(x, labels)(x).argmax(dim=1).equal(labels)


@pytest.mark.parametrize("backend", BACKENDS)
def test_duplicates_constant_features_and_a_class_of_two(backend):
    x = torch.tensor([[0.0, 7]] * 20 + [[3.0, 7]] * 20 + [[6.0, 7]] * 2 + [[0.0, 7]])
    y = torch.tensor([0] * 20 + [1] * 20 + [3] * 2 + [1])
    scores = SVM(c=10, backend=backend).fit(x, y)(x)
    assert scores.isfinite().all()
    assert scores.argmax(dim=1).tolist() == [*y[:-1].tolist(), 0]


@pytest.mark.parametrize("backend", BACKENDS)
def test_failure_to_converge_warns(backend):
    with pytest.warns(ConvergenceWarning, match="Lower C"):
        SVM(c=1000, max_iterations=3, backend=backend).fit(*problem())


def test_bad_training_data_is_explained():
    x, y = problem()
    with pytest.raises(EcgTorchError, match="at least two classes"):
        SVM().fit(x, y * 0)
    with pytest.raises(EcgTorchError, match="NaN"):
        SVM().fit(x * torch.nan, y)
    with pytest.raises(EcgTorchError, match="not been fitted"):
        SVM()(x)
    with pytest.raises(EcgTorchError, match="linear, polynomial, gaussian"):
        SVM("rbf")


def test_gradients_pass_through_the_solution():
    x, y = problem(80)
    svm = SVM(tolerance=1e-9, backend="torch").fit(x, y)

    def decisions(gamma, scale):
        problems = svm.problems(x[:50] * scale, y[:50], 4, svm.kernels(x, gamma), torch.ones(1) * 3)
        solution = differentiable_solution(problems, solve_duals(problems, backend="torch"))
        return decision_values(problems, solution, x[50:55])

    inputs = [torch.full((n,), 0.7, dtype=torch.float64, requires_grad=True) for n in (1, 7)]
    assert torch.autograd.gradcheck(decisions, inputs, eps=1e-5, atol=2e-3, fast_mode=True)


@pytest.mark.cuda
def test_a_gpu_gives_the_hosts_answer():
    x, y = problem()
    decisions = SVM().fit(x.cuda(), y.cuda()).decision_function(x.cuda())
    expected = SVM().fit(x, y).decision_function(x)
    torch.testing.assert_close(decisions.cpu(), expected, atol=5e-3, rtol=0)
