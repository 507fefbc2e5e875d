"""NumPy and MATLAB arrays, in either orientation. Nothing is ever unpickled."""

import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.binary import BLOCK_BYTES, Spool, check_size, read_bytes
from ecg_torch.io.formats.column_roles import Role, column_role
from ecg_torch.io.formats.limits import (
    MAX_CHANNELS,
    MAX_MATLAB_VALUES,
    MAX_TEXT_BYTES,
    check_channels,
    check_length,
    check_limit,
)
from ecg_torch.io.formats.source import Channel, Source
from ecg_torch.io.formats.timing import Clock, settle_timing

_RATE_NAME = re.compile(
    r"(?:.*\.)?(?:fs|sr|sfreq|s_?rate|rate|freq|samp\w*(?:rate|freq\w*))(?:_hz)?"
)
_HEAD_ROWS = 20_000
_DAMAGE = (
    *(ValueError, TypeError, IndexError, EOFError, SyntaxError, tokenize.TokenError),
    *(zipfile.BadZipFile, zlib.error),
)

ReadBytes = Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class _Array:
    """`read(lead, start, stop)` gives one lead of a variable, whatever its orientation."""

    name: str
    n_leads: int
    n_samples: int
    read: Callable[[int, int, int], np.ndarray]


def open_array(path: Path, fs: float | None) -> Source:
    readers = {".npy": _npy_arrays, ".npz": _npz_arrays, ".mat": _matlab_arrays}
    try:
        arrays = list(readers[path.suffix.lower()](path))
    except EcgTorchError:
        raise
    except _DAMAGE:
        raise EcgTorchError(
            f"{path} is truncated, damaged or no {path.suffix} file. Save it again."
        ) from None
    rates = {
        float(array.read(0, 0, 1)[0])
        for array in arrays
        if array.n_samples == 1 and _RATE_NAME.fullmatch(array.name.lower())
    }
    # Much shorter variables are settings or beat positions.
    longest = max((array.n_samples for array in arrays), default=0)
    arrays = [array for array in arrays if 1 != array.n_samples >= longest / 20]
    if not arrays:
        raise EcgTorchError(
            f"{path} holds no vector or matrix of real numbers, and pickled objects are not read. "
            "Save the signal as a plain array."
        )
    check_channels(path, sum(array.n_leads for array in arrays))
    return _as_source(path, arrays, rates.pop() if len(rates) == 1 else None, fs)


def _as_source(path: Path, arrays: list[_Array], stated: float | None, fs: float | None) -> Source:
    signals, clocks = [], []
    for array in arrays:
        for lead in range(array.n_leads):
            name = f"{array.name} {lead + 1}" if array.n_leads > 1 else array.name
            head = array.read(lead, 0, min(array.n_samples, _HEAD_ROWS)).astype(np.float64)
            alone = len(arrays) == array.n_leads == 1
            role = Role.SIGNAL if alone else column_role(name if array.n_leads == 1 else "", head)
            if role is Role.SIGNAL:
                signals.append((name, array, lead))
            else:
                read_times = partial(array.read, lead)
                clocks.append(Clock(name, array.n_samples, read_times, None, role is Role.INDEX))
    lengths = {array.n_samples for _, array, _ in signals}
    clocks = [clock for clock in clocks if {clock.n_rows} == lengths]
    timing = settle_timing(path, min(clocks, key=lambda c: c.counts, default=None), stated, fs)

    def read(indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        chosen = (signals[index] for index in indices)
        return np.stack([array.read(lead, start, stop) for _, array, lead in chosen])

    channels = [
        Channel(name, timing.fs, array.n_samples + timing.n_missing) for name, array, _ in signals
    ]
    return Source(channels, timing.with_gaps(read), timing.notes)


def _npy_arrays(path: Path) -> Iterator[_Array]:
    with path.open("rb") as file:
        layout = _read_npy_header(path, file, path.stat().st_size)
        origin = file.tell()
    if layout is not None:
        yield _stored_array(
            "signal", *layout, lambda at, count: read_bytes(path, origin + at, count)
        )


def _npz_arrays(path: Path) -> Iterator[_Array]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_limit(path, len(members), MAX_CHANNELS, "arrays", "Save the ECG alone.")
        check_limit(path, sum(member.file_size for member in members), MAX_TEXT_BYTES, "bytes")
        for member in members:
            with archive.open(member) as file:
                layout = _read_npy_header(path, file, member.file_size)
                if layout is None:
                    continue
                spool = Spool()
                while block := file.read(BLOCK_BYTES):
                    spool.append(block)
            yield _stored_array(member.filename.removesuffix(".npy"), *layout, spool.read)


def _read_npy_header(path: Path, file: IO[bytes], size: int) -> tuple[np.dtype, int, int] | None:
    """Return the dtype, rows and columns as stored, or None for what cannot be a signal."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    matrix = _matrix_shape(shape[::-1] if is_fortran else shape)
    if matrix is None or dtype.kind not in "fiu":
        return None
    check_length(path, max(matrix))
    check_size(path, size, file.tell() + math.prod(matrix) * dtype.itemsize)
    return dtype, *matrix


def _matrix_shape(shape: Sequence[int]) -> tuple[int, int] | None:
    sides = [side for side in shape if side != 1]
    if len(sides) > 2 or any(side < 0 for side in sides):
        return None
    rows, columns = (1, 1, *sides)[-2:]
    return (rows, columns) if rows * columns else (1, 0)


def _stored_array(name: str, dtype: np.dtype, rows: int, columns: int, get: ReadBytes) -> _Array:
    def values(first: int, count: int) -> np.ndarray:
        return get(first * dtype.itemsize, count * dtype.itemsize).view(dtype)

    def read_row(lead: int, start: int, stop: int) -> np.ndarray:
        return values(lead * columns + start, stop - start)

    def read_column(lead: int, start: int, stop: int) -> np.ndarray:
        samples = np.empty(stop - start, dtype=dtype)
        step = max(BLOCK_BYTES // (columns * dtype.itemsize), 1)
        for first in range(start, stop, step):
            count = min(step, stop - first)
            block = values(first * columns, count * columns)
            samples[first - start :][:count] = block[lead::columns]
        return samples

    if rows > columns > 0:
        return _Array(name, columns, rows, read_column)
    return _Array(name, rows, columns, read_row)


def _matlab_arrays(path: Path) -> Iterator[_Array]:
    from scipy.io import matlab  # Slow to import, and rarely needed.

    with path.open("rb") as file:
        try:
            count = sum(math.prod(shape) for _, shape, _ in matlab.whosmat(file))
            check_limit(path, count, MAX_MATLAB_VALUES, "values", "Save it as .npy, EDF or WFDB.")
            variables = matlab.loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise EcgTorchError(f"{path} is a MATLAB 7.3 file. Save it with '-v7'.") from None
        except (matlab.MatReadError, OSError):
            raise ValueError from None
    return _numeric_fields(variables, "")


def _numeric_fields(struct: dict[str, Any], prefix: str) -> Iterator[_Array]:
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _numeric_fields(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | int | float):
            array = np.asarray(value)
            if array.dtype.kind in "fiu" and array.ndim <= 2:
                yield _loaded_array(prefix + key, np.atleast_2d(array))


def _loaded_array(name: str, matrix: np.ndarray) -> _Array:
    leads = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    return _Array(name, len(leads), leads.shape[1], lambda lead, a, b: leads[lead, a:b])
