"""Tell the signals among a file's arrays from its clocks and its settings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.column_roles import Role, column_role
from ecg_torch.io.formats.limits import check_channels
from ecg_torch.io.formats.source import Channel, Source
from ecg_torch.io.formats.timing.clock import Clock
from ecg_torch.io.formats.timing.settle import StatedRate, timed

_RATE_NAME = re.compile(
    r"(?:.*\.)?(?:fs|sr|sfreq|s_?rate|rate|freq|samp\w*(?:rate|freq\w*))(?:_hz)?"
)
_OTHER_OWNER = re.compile(r"filt|notch|mains|heart|pass")
_HEAD_ROWS, _MOST_RATES = 20_000, 64


@dataclass(frozen=True)
class Array:
    """`read(lead, start, stop)` gives one lead of a variable, whatever its orientation."""

    name: str
    n_leads: int
    n_samples: int
    read: Callable[[int, int, int], np.ndarray]


def loaded_array(name: str, matrix: np.ndarray) -> Array:
    leads = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    return Array(name, len(leads), leads.shape[1], lambda lead, a, b: leads[lead, a:b])


def as_source(path: Path, arrays: Sequence[Array], fs: float | None) -> Source:
    settings = [
        array
        for array in arrays
        if array.n_samples <= _MOST_RATES
        and _RATE_NAME.fullmatch(array.name.lower())
        and not _OTHER_OWNER.search(array.name.lower())
    ]
    rates = {
        float(rate): each.name for each in settings for rate in each.read(0, 0, each.n_samples)
    }
    stated = [StatedRate(rate, f"the variable {name}") for rate, name in rates.items()]
    # Much shorter variables are settings or beat positions.
    longest = max((array.n_samples for array in arrays), default=0)
    arrays = [
        each for each in arrays if 1 != each.n_samples >= longest / 20 and each not in settings
    ]
    if not arrays:
        raise EcgTorchError(
            f"{path} holds no vector or matrix of real numbers, and pickled objects are not read. "
            "Save the signal as a plain array."
        )
    check_channels(path, sum(array.n_leads for array in arrays))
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

    def read(indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        chosen = (signals[index] for index in indices)
        return np.stack([array.read(lead, start, stop) for _, array, lead in chosen])

    source = Source([Channel(name, None, array.n_samples) for name, array, _ in signals], read)
    return timed(path, source, stated[0] if len(stated) == 1 else None, fs, clocks)
