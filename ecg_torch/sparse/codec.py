"""Compress a signal block by block, and recover it."""

from typing import Literal, get_args

from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.dsp.shapes import as_rows
from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.sparse.bsbl import BSBLBO
from ecg_torch.sparse.dictionaries import dct_dictionary, dwt_dictionary
from ecg_torch.sparse.omp import OMP
from ecg_torch.sparse.sensing import SensingKind, sensing_matrix
from ecg_torch.sparse.sl0 import SL0

DictionaryKind = Literal["dwt", "dct"]

_SOLVERS: dict[str, type[nn.Module]] = {"sl0": SL0, "omp": OMP, "bsbl": BSBLBO}


class CompressedSensing(nn.Module):
    """Compresses a signal in blocks, and recovers it in a dictionary.

    Args:
        compression: The share of samples saved: 0.7 keeps 30 measurements of 100 samples.
        dictionary: Wavelets or cosines.
        solver: `sl0`, `omp`, `bsbl`, or any module called as `solver(matrix, measurements)`.
        sensing: The kind of `sensing_matrix`.
        block: The samples in a block.
        wavelet: The PyWavelets name of the dictionary's wavelet.
        level: Its number of detail bands.
        seed: Of the sensing matrix.

    Examples:
        >>> import torch
        >>> CompressedSensing(compression=0.75, block=128).compress(torch.ones(4, 1000)).shape
        torch.Size([4, 8, 32])
    """

    sensing: Tensor
    dictionary: Tensor

    def __init__(
        self,
        *,
        compression: float = 0.5,
        dictionary: DictionaryKind = "dwt",
        solver: str | nn.Module = "sl0",
        sensing: SensingKind = "sparse_binary",
        block: int = 256,
        wavelet: str = "sym8",
        level: int = 5,
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_choice("dictionary", dictionary, get_args(DictionaryKind))
        if not 0 <= compression < 1:
            raise EcgTorchError(f"compression is a fraction below 1, like 0.5, not {compression}.")
        if not isinstance(solver, nn.Module):
            check_choice("solver", solver, tuple(_SOLVERS))
            solver = _SOLVERS[solver]()
        self.solver: nn.Module = solver
        n_measurements = round(block * (1 - compression))
        self.register_buffer("sensing", sensing_matrix(sensing, n_measurements, block, seed=seed))
        is_dct = dictionary == "dct"
        atoms = dct_dictionary(block) if is_dct else dwt_dictionary(block, wavelet, level=level)
        self.register_buffer("dictionary", atoms.float())

    def compress(self, x: Tensor) -> Tensor:
        """Measure a signal.

        Args:
            x: `(..., time)` samples. Zeros fill the last block.

        Returns:
            `(..., blocks, m)` measurements.
        """
        rows, block = as_rows(x), self.sensing.shape[1]
        blocks = pad(rows, (0, -rows.shape[1] % block)).unflatten(1, (-1, block))
        measurements = blocks @ self.sensing.to(rows).T
        return measurements.reshape(*x.shape[:-1], *measurements.shape[1:])

    def recover(self, measurements: Tensor, length: int | None = None) -> Tensor:
        """Estimate the signal from its measurements.

        Args:
            measurements: `(..., blocks, m)` values.
            length: The original number of samples; by default whole blocks.

        Returns:
            `(..., length)` samples.
        """
        atoms = self.dictionary.to(measurements)
        codes = self.solver(self.sensing.to(measurements) @ atoms, measurements)
        return (codes @ atoms.T).flatten(-2)[..., :length]

    def forward(self, x: Tensor) -> Tensor:
        """Compress a signal, and recover it.

        Args:
            x: `(..., time)` samples.

        Returns:
            Samples of the same shape and unit.
        """
        return self.recover(self.compress(x), x.shape[-1])
