"""The discrete wavelet transform and its inverse, differentiable and equal to PyWavelets'.

Each level is a product of overlapping frames with a banded matrix, which is several times faster
than a strided convolution. For many short signals the whole transform is one matrix, or
for very many on the CPU one fused loop.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
import pywt
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.devices import full_precision
from ecg_torch.dsp.shapes import as_rows, large_empty, large_product, suits_the_host
from ecg_torch.dsp.state import register_coefficients
from ecg_torch.errors import EcgTorchError, check_choice

Mode = Literal["symmetric", "reflect", "periodic", "periodization", "constant", "zero"]

_FRAME = 16  # coefficients a band from each frame
_MAX_MATRIX_LENGTH = 512
_FEWEST_HOST_ROWS = 16384  # that repay loading a Numba kernel


def filter_bank(wavelet: str) -> Tensor:
    """Analysis low-pass and high-pass, then synthesis low-pass and high-pass, in float64."""
    return torch.tensor(_named_bank(wavelet), dtype=torch.float64, device="cpu")


@full_precision()
def wavedec(
    x: Tensor, wavelet: str | Tensor, *, level: int, mode: Mode = "symmetric"
) -> list[Tensor]:
    """The discrete wavelet transform, as `pywt.wavedec` computes it.

    Args:
        x: `(..., time)` samples.
        wavelet: A PyWavelets name, or a `(4, taps)` filter bank.
        level: The number of detail bands.
        mode: How the edges are extended, as in PyWavelets.

    Returns:
        `(..., coefficients)` bands: the approximation, then the details from coarse to fine.

    Examples:
        >>> [band.shape[-1] for band in wavedec(torch.zeros(180), "db6", level=2)]
        [53, 53, 95]
    """
    check_choice("wavelet mode", mode, get_args(Mode))
    rows = as_rows(x)
    length = rows.shape[1]
    if level < 0 or length == 0:
        raise EcgTorchError(f"A DWT needs samples and level >= 0; got {length} and {level}.")
    bank = _as_bank(wavelet, rows)
    if level and length <= _MAX_MATRIX_LENGTH and _are_many_for_the_host(rows, bank):
        bands = _decompose_on_host(rows, bank, level, mode)
    elif length <= _MAX_MATRIX_LENGTH and (torch.compiler.is_exporting() or len(rows) > 4 * length):
        identity = torch.eye(length, dtype=rows.dtype, device=rows.device)
        responses = _decompose(identity, bank, level, mode)
        sizes = [response.shape[1] for response in responses]
        bands = list(large_product(rows, torch.cat(responses, dim=1)).split(sizes, dim=1))
    else:
        bands = _decompose(rows, bank, level, mode)
    return [band.reshape(*x.shape[:-1], band.shape[1]) for band in bands]


@full_precision()
def waverec(
    coeffs: Sequence[Tensor],
    wavelet: str | Tensor,
    *,
    mode: Mode = "symmetric",
    length: int | None = None,
) -> Tensor:
    """Invert `wavedec`.

    Args:
        coeffs: The bands, as it gives them.
        wavelet: A PyWavelets name, or a `(4, taps)` filter bank.
        mode: How the edges are extended, as in PyWavelets.
        length: The original number of samples. Without it, an odd one comes back a sample longer.

    Returns:
        `(..., time)` samples.
    """
    check_choice("wavelet mode", mode, get_args(Mode))
    signal = as_rows(coeffs[0])
    bank = _as_bank(wavelet, signal)
    for detail in map(as_rows, coeffs[1:]):
        if signal.shape[1] - detail.shape[1] not in (0, 1):
            raise EcgTorchError("These bands do not fit together. Use wavedec's wavelet and mode.")
        signal = _synthesise([signal[:, : detail.shape[1]], detail], bank, mode)
    signal = signal[:, :length]
    return signal.reshape(*coeffs[0].shape[:-1], signal.shape[1])


@full_precision()
def keep_details(rows: Tensor, wavelet: str | Tensor, finest: int, coarsest: int) -> Tensor:
    """Rebuild `(rows, time)` from those levels' details alone. Finer ones are never computed."""
    bank, approximation = _as_bank(wavelet, rows), rows
    if suits_the_host(rows, bank):
        from ecg_torch.dsp.host import dwt

        out, inputs = large_empty(rows, *rows.shape), (rows.contiguous(), bank.contiguous())
        samples, filters = (part.detach().numpy() for part in inputs)
        dwt.keep_details(samples, filters, finest, coarsest, out.numpy())
        return out
    for _ in range(finest - 1):
        [approximation] = _analyse(approximation, bank[:1], "symmetric")
    coarse, *details = _decompose(approximation, bank, coarsest - finest + 1, "symmetric")
    signal = waverec([torch.zeros_like(coarse), *details], bank)
    for _ in range(finest - 1):
        signal = _synthesise([signal], bank, "symmetric")
    return signal[:, : rows.shape[1]]


class DWT(nn.Module):
    """`wavedec` and `waverec` over one filter bank.

    Args:
        wavelet: A PyWavelets name.
        level: The number of detail bands.
        mode: How the edges are extended, as in PyWavelets.
        learnable: Makes the filter bank a parameter.
    """

    bank: Tensor

    def __init__(
        self, wavelet: str, *, level: int, mode: Mode = "symmetric", learnable: bool = False
    ) -> None:
        super().__init__()
        check_choice("wavelet mode", mode, get_args(Mode))
        register_coefficients(self, "bank", filter_bank(wavelet), learnable)
        self.level = level
        self.mode = mode

    def forward(self, x: Tensor) -> list[Tensor]:
        """Decompose a signal.

        Args:
            x: `(..., time)` samples.

        Returns:
            `(..., coefficients)` bands: the approximation, then the details from coarse to fine.
        """
        return wavedec(x, self.bank, level=self.level, mode=self.mode)

    def inverse(self, coeffs: Sequence[Tensor], *, length: int | None = None) -> Tensor:
        """Put a signal together again.

        Args:
            coeffs: The bands, as a call gives them.
            length: The original number of samples. Without it, an odd one comes back a sample
                longer.

        Returns:
            `(..., time)` samples.
        """
        return waverec(coeffs, self.bank, mode=self.mode, length=length)


@lru_cache(maxsize=64)
def _named_bank(wavelet: str) -> tuple:
    if wavelet not in pywt.wavelist(kind="discrete"):
        raise EcgTorchError(
            f"Unknown wavelet {wavelet!r}. Choose a discrete one of PyWavelets, such as haar, db6, "
            "sym9, coif3, bior3.5 or dmey."
        )
    return pywt.Wavelet(wavelet).filter_bank


def _as_bank(wavelet: str | Tensor, like: Tensor) -> Tensor:
    return (filter_bank(wavelet) if isinstance(wavelet, str) else wavelet).to(like)


def _decompose(rows: Tensor, bank: Tensor, level: int, mode: Mode) -> list[Tensor]:
    details: list[Tensor] = []
    for _ in range(level):
        rows, detail = _analyse(rows, bank[:2], mode)
        details.insert(0, detail)
    return [rows, *details]


def _are_many_for_the_host(rows: Tensor, bank: Tensor) -> bool:
    is_plain = not torch.compiler.is_compiling() and bank.shape[1] % 2 == 0
    return is_plain and len(rows) >= _FEWEST_HOST_ROWS and suits_the_host(rows.reshape(1, -1), bank)


def _decompose_on_host(rows: Tensor, bank: Tensor, level: int, mode: Mode) -> list[Tensor]:
    from ecg_torch.dsp.host import dwt

    taps, sizes, sources = bank.shape[1], [rows.shape[1]], []
    for _ in range(level):  # extending the numbers of the samples, from 1, tells where each is from
        extended, count = _extended(torch.arange(1, sizes[-1] + 1, device="cpu")[None], taps, mode)
        sources.append(extended[0, : 2 * count + taps - 2].numpy() - 1)
        sizes.append(count)
    sizes = [sizes[-1], *sizes[:0:-1]]
    out = large_empty(rows, len(rows), sum(sizes))
    samples, filters = (part.detach().contiguous().numpy() for part in (rows, bank))
    dwt.decompose(samples, filters, sources, out.numpy())
    return list(out.split(sizes, dim=1))


def _analyse(rows: Tensor, filters: Tensor, mode: Mode) -> list[Tensor]:
    """One level: a band for each of `filters`."""
    extended, count = _extended(rows, filters.shape[1], mode)
    matrices = _banded(filters, _analysis_taps(filters.shape[1]))
    return [_slide([extended], [matrix], 2 * _FRAME)[:, :count] for matrix in matrices]


def _extended(rows: Tensor, taps: int, mode: Mode) -> tuple[Tensor, int]:
    """The rows as one level reads them, in whole frames, and the number of its coefficients."""
    if mode == "periodization":
        if rows.shape[1] % 2:
            rows = torch.cat([rows, rows[:, -1:]], dim=1)
        before, count = taps // 2 - 1, rows.shape[1] // 2
    else:
        before, count = taps - 2, (rows.shape[1] + taps - 1) // 2
    after = 2 * count + taps - 2 - before - rows.shape[1]
    width = 2 * _FRAME + taps - 2
    zeros = _whole_steps(2 * count + width, 2 * _FRAME) - (2 * count + taps - 2)
    return _extend(rows, before, after, mode, zeros), count


def _synthesise(bands: list[Tensor], bank: Tensor, mode: Mode) -> Tensor:
    """One level back, from an approximation and, unless it is zero, a detail."""
    taps, size = bank.shape[1], bands[0].shape[1]
    start, count = 0, 2 * size - taps + 2
    if mode == "periodization":
        margin = taps // 4
        bands = [_extend(band, margin, margin + 1, "periodic", 0) for band in bands]
        start, count = 2 * margin - taps // 2 + 1, 2 * size
    width = _FRAME + taps // 2 - 1
    needed = _whole_steps(bands[0].shape[1] + width, _FRAME)
    bands = [torch.cat([b, b.new_zeros(len(b), needed - b.shape[1])], dim=1) for b in bands]
    matrices = _banded(bank[2 : 2 + len(bands)], _synthesis_taps(taps)).unbind()
    return _slide(bands, matrices, _FRAME)[:, start : start + count]


def _slide(signals: Sequence[Tensor], matrices: Sequence[Tensor], step: int) -> Tensor:
    """Sum each signal's frames, `step` apart, times its matrix. No frame is copied: one that
    overlaps the next is taken in pieces. Frames that reach past a row's end hold nonsense."""
    output = None
    for signal, matrix in zip(signals, matrices, strict=True):
        steps = signal.reshape(-1, step)
        for shift, piece in enumerate(matrix.split(step)):
            if output is None:
                output = large_product(steps, piece)
            else:
                output[: len(steps) - shift].addmm_(steps[shift:, : len(piece)], piece)
    assert output is not None
    return output.view(len(signals[0]), signals[0].shape[1] // step * output.shape[1])


def _whole_steps(length: int, step: int) -> int:
    return length + -length % step


def _banded(filters: Tensor, positions: np.ndarray) -> Tensor:
    """A matrix for each filter, from positions in it with a zero added at either end."""
    index = torch.from_numpy(positions).to(filters.device)
    return pad(filters, (1, 1)).index_select(1, index.flatten()).unflatten(1, positions.shape)


@lru_cache(maxsize=64)
def _analysis_taps(taps: int) -> np.ndarray:
    sample = np.arange(2 * _FRAME + taps - 2)[:, None]
    return (2 * np.arange(_FRAME) + taps - sample).clip(0, taps + 1)


@lru_cache(maxsize=64)
def _synthesis_taps(taps: int) -> np.ndarray:
    coefficient = np.arange(_FRAME + taps // 2 - 1)[:, None]
    return (np.arange(2 * _FRAME) + taps - 1 - 2 * coefficient).clip(0, taps + 1)


def _extend(rows: Tensor, before: int, after: int, mode: Mode, zeros: int) -> Tensor:
    """Continue the signal at both ends, also further than its own length, then add zeros."""
    if mode == "zero":
        return pad(rows, (before, after + zeros))
    index = torch.from_numpy(_edge_samples(rows.shape[1], before, after, mode)).to(rows.device)
    left, right = rows.index_select(1, index).split([before, after], dim=1)
    return torch.cat([left, rows, right, rows.new_zeros(len(rows), zeros)], dim=1)


@lru_cache(maxsize=256)
def _edge_samples(length: int, before: int, after: int, mode: Mode) -> np.ndarray:
    index = np.r_[-before:0, length : length + after]
    if mode == "constant":
        return index.clip(0, length - 1)
    if mode == "symmetric":
        return np.minimum(index % (2 * length), (-1 - index) % (2 * length))
    if mode == "reflect":
        period = max(2 * length - 2, 1)
        return np.minimum(index % period, -index % period)
    return index % length
