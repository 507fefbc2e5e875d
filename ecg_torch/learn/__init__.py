"""Classifiers and other fitted models, as torch modules."""

from ecg_torch.learn.fastica import FastICA
from ecg_torch.learn.gmm import GaussianMixture
from ecg_torch.learn.knn import KNN
from ecg_torch.learn.mlp import MLP, MLPEnsemble
from ecg_torch.learn.pca import PCA
from ecg_torch.learn.svm.ensemble import SubspaceEnsemble
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.solver import ConvergenceWarning

__all__ = [
    "KNN",
    "MLP",
    "PCA",
    "SVM",
    "ConvergenceWarning",
    "FastICA",
    "GaussianMixture",
    "MLPEnsemble",
    "MultiKernelSVM",
    "SubspaceEnsemble",
]
