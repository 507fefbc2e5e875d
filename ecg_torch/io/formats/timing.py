"""Take the sampling rate, and the rows that are missing, from a column of times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.column_roles import seconds_per, unit_in
from ecg_torch.io.formats.limits import check_length
from ecg_torch.io.formats.source import ReadChannels, insert_gaps

_BLOCK_ROWS = 2**17
# Narrower than the factor between units, so that at most one unit fits.
_USUAL_RATES = (25, 4200)
_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns"}
_JITTER_SAMPLES = 64
_RATE_TOLERANCE = 0.01
_EPOCH_MILLISECONDS = 1e11


@dataclass(frozen=True)
class Clock:
    """`read(start, stop)` gives times in a unit of `seconds`, or if that is None, of the name.

    A clock that `counts` is a sample number: it shows missing rows, but not the rate.
    """

    name: str
    n_rows: int
    read: Callable[[int, int], np.ndarray]
    seconds: float | None = None
    counts: bool = False


def _no_gaps() -> np.ndarray:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Timing:
    fs: float | None
    notes: tuple[str, ...] = ()
    gap_rows: np.ndarray = field(default_factory=_no_gaps)
    gap_lengths: np.ndarray = field(default_factory=_no_gaps)

    @property
    def n_missing(self) -> int:
        return int(self.gap_lengths.sum())

    def with_gaps(self, read: ReadChannels) -> ReadChannels:
        return insert_gaps(read, self.gap_rows, self.gap_lengths)


@dataclass(frozen=True)
class _Grid:
    """Rows lie `step` clock units apart, give or take the share `error`, except at the gaps."""

    step: float
    error: float
    origin: float
    gap_rows: np.ndarray
    gap_lengths: np.ndarray


class _UnevenError(Exception):
    """The times fit no even grid. The text completes "its time column ..."."""


def settle_timing(
    path: Path, clock: Clock | None, stated: float | None, fs: float | None
) -> Timing:
    """Weigh the clock against the rate `stated` in the file. `fs` is the user's, and ends doubt."""
    if clock is None or clock.n_rows < 2:
        return Timing(stated)
    try:
        grid = _fit_grid(path, clock)
    except _UnevenError as fault:
        if clock.counts:
            return Timing(stated)
        if fs is None and stated is None:
            raise EcgTorchError(
                f"The time column of {path} {fault}. If the rows are evenly spaced, pass --fs."
            ) from None
        return Timing(stated, (f"Ignored the time column, which {fault}.",))
    if clock.counts and abs(grid.step - 1) > _RATE_TOLERANCE:  # It counts beats or packets.
        return Timing(stated)
    timing = Timing(stated, (), grid.gap_rows, grid.gap_lengths)
    notes = []
    if measured := _rate(clock, grid):
        rate, unit = measured
        if stated is None:
            timing = replace(timing, fs=rate)
            notes.append(f"The time column, in {unit}, gives {rate:g} Hz.")
        elif fs is None and abs(rate / stated - 1) > _RATE_TOLERANCE + grid.error:
            raise EcgTorchError(
                f"{path} states {stated:g} Hz, but its time column gives {rate:g} Hz. Pass --fs."
            )
    if timing.n_missing:
        notes.append(
            f"Jumps in the {'index' if clock.counts else 'time'} column, kept as gaps: "
            f"{len(grid.gap_rows):,} ({timing.n_missing:,} samples)."
        )
    return replace(timing, notes=tuple(notes))


def _rate(clock: Clock, grid: _Grid) -> tuple[float, str] | None:
    seconds = clock.seconds or seconds_per(unit_in(clock.name))
    if clock.counts:
        return None
    if seconds is None:
        # Steps of 1 may be milliseconds or sample numbers.
        if abs(grid.step - 1) < 1e-6 and grid.origin < _EPOCH_MILLISECONDS:
            return None
        low, high = _USUAL_RATES
        seconds = next((unit for unit in _UNITS if low <= 1 / (grid.step * unit) <= high), None)
        if seconds is None:
            return None
    rate = 1 / (grid.step * seconds)
    # The roundest rate that the clock's precision allows.
    rounded = (round(rate, digits) for digits in range(7))
    rate = next((near for near in rounded if abs(near - rate) <= rate * grid.error), rate)
    return rate, _UNITS.get(seconds) or unit_in(clock.name)


def _ticks(clock: Clock) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks of the rows where the time changes, and their times. Blocks share an end."""
    rows, times = np.empty(0, dtype=np.int64), np.empty(0)
    count = -(-clock.n_rows // _BLOCK_ROWS)
    bounds = np.linspace(0, clock.n_rows, count + 1).astype(np.int64).tolist()
    for start, stop in pairwise(bounds):
        block = clock.read(start, stop).astype(np.float64)
        known = np.flatnonzero(np.isfinite(block))
        rows, times = np.append(rows[-1:], known + start), np.append(times[-1:], block[known])
        changes = np.diff(times, prepend=np.nan) != 0
        rows, times = rows[changes], times[changes]
        # Where rows share a time, the file may start anywhere within the first.
        if start == 0 and len(rows) > 2 and rows[-1] - rows[0] > 1.5 * len(rows):
            rows, times = rows[1:], times[1:]
        if len(rows) > 1:
            yield rows, times


def _find_jumps(advances: np.ndarray, steps: np.ndarray) -> np.ndarray:
    usual = np.median(steps / advances)
    excess = steps / usual - advances if usual > 0 else steps
    if usual > 0 and (advances == 1).mean() > 0.9 and excess.min() > -0.55:
        # Rounded times alternate between two steps; then only a longer one is a jump.
        return excess > (0.6 if (excess > 0.6).mean() < 0.1 else 1.6)
    # Times of arrival jitter, or come in bursts. Only a clear pause counts then.
    forward = np.abs(steps)
    ordinary = forward <= np.quantile(forward, 0.995, method="lower")
    per_row = forward[ordinary].sum() / advances[ordinary].sum()
    slack = max(_JITTER_SAMPLES * per_row, 0.5 * forward[ordinary].max())
    if steps.min() < -slack:
        raise _UnevenError("runs backwards in places")
    return steps > advances * per_row + slack + forward[ordinary].max() / 2


def _fit_grid(path: Path, clock: Clock) -> _Grid:
    rows_spanned, time_spanned, scatter = 0, 0.0, 0.0
    jumps, marks = [], []
    for rows, times in _ticks(clock):
        advances, steps = np.diff(rows), np.diff(times)
        if len(steps) > 2 and (steps < 0).all() and not clock.counts:
            raise EcgTorchError(f"The time column of {path} descends. Sort the rows oldest first.")
        jumped = _find_jumps(advances, steps)
        jumps.append(np.stack([rows[1:], advances, steps])[:, jumped])
        marks.append(np.stack([rows, times])[:, :: max(len(rows) // 100, 1)].copy())
        advances, steps = advances[~jumped], steps[~jumped]
        rows_spanned += int(advances.sum())
        time_spanned += float(steps.sum())
        if len(steps):
            scatter = max(scatter, np.ptp(steps - advances * steps.sum() / advances.sum()))
    if time_spanned <= 0:
        raise _UnevenError("does not advance")
    step = time_spanned / rows_spanned
    gap_rows, advances, steps = np.concatenate(jumps, axis=1)
    gap_lengths = np.maximum(np.round(steps / step) - advances, 0)
    check_length(path, gap_lengths.sum())
    rows, times = np.concatenate(marks, axis=1)
    positions = rows + np.append(0, gap_lengths.cumsum())[gap_rows.searchsorted(rows, "right")]
    drift = np.ptp(times / step - positions)
    if drift > max(_JITTER_SAMPLES, 0.002 * positions[-1]) + min(
        scatter / step, positions[-1] / 20
    ):
        raise _UnevenError("shows no steady rate")
    error = min(scatter * np.sqrt(len(gap_rows) + 1) / time_spanned, _RATE_TOLERANCE) + 1e-7
    return _Grid(step, error, times[0], gap_rows.astype(np.int64), gap_lengths.astype(np.int64))
