"""Bases in which an ECG is nearly sparse. Atoms are columns: `signal = dictionary @ code`."""

import math

import torch
from torch import Tensor

from ecg_torch.dsp.dwt import waverec
from ecg_torch.errors import EcgTorchError


def dct_dictionary(n_samples: int) -> Tensor:
    """The orthonormal DCT-II basis.

    Args:
        n_samples: The length of an atom.

    Returns:
        `(n_samples, n_samples)` float64 values on the CPU, with atoms as columns.
    """
    index = torch.arange(n_samples, dtype=torch.float64, device="cpu")
    atoms = torch.cos(math.pi / n_samples * (index[:, None] + 0.5) * index)
    return atoms / atoms.norm(dim=0)


def dwt_dictionary(n_samples: int, wavelet: str = "sym8", *, level: int = 5) -> Tensor:
    """The periodised wavelet basis.

    Args:
        n_samples: The length of an atom, a multiple of 2 to the `level`.
        wavelet: A PyWavelets name.
        level: The number of detail bands.

    Returns:
        `(n_samples, n_samples)` float64 values on the CPU, with atoms as columns, the coarsest
        first.
    """
    if level < 1 or n_samples % 2**level:
        raise EcgTorchError(
            f"A level-{level} wavelet dictionary needs level >= 1 and blocks of a multiple of "
            f"2^level samples, not {n_samples}."
        )
    sizes = [n_samples >> level, *(n_samples >> scale for scale in range(level, 0, -1))]
    codes = torch.eye(n_samples, dtype=torch.float64, device="cpu")
    return waverec(codes.split(sizes, dim=1), wavelet, mode="periodization").T.contiguous()
