"""Classifiers and other fitted models, as torch modules."""

from ecg_torch.learn.ensemble import SubspaceEnsemble
from ecg_torch.learn.gmm import GaussianMixture
from ecg_torch.learn.mkl import MultiKernelSVM
from ecg_torch.learn.mlp import MLP
from ecg_torch.learn.pca import PCA
from ecg_torch.learn.solver import ConvergenceWarning
from ecg_torch.learn.svm import SVM

__all__ = [
    "MLP",
    "PCA",
    "SVM",
    "ConvergenceWarning",
    "GaussianMixture",
    "MultiKernelSVM",
    "SubspaceEnsemble",
]
