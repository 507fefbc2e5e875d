"""Compressed sensing: sensing matrices, dictionaries and batched sparse recovery."""

from ecg_torch.sparse.bsbl import BSBLBO
from ecg_torch.sparse.codec import CompressedSensing
from ecg_torch.sparse.dictionaries import dct_dictionary, dwt_dictionary
from ecg_torch.sparse.omp import OMP
from ecg_torch.sparse.sensing import sensing_matrix
from ecg_torch.sparse.sl0 import SL0

__all__ = [
    "BSBLBO",
    "OMP",
    "SL0",
    "CompressedSensing",
    "dct_dictionary",
    "dwt_dictionary",
    "sensing_matrix",
]
