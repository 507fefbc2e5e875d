"""Find the even grid that a clock's rows lie on, and the rows that are missing from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.limits import check_length
from ecg_torch.io.formats.timing.clock import Clock, ticks

_JITTER_SAMPLES = 64
_NEARBY_TICKS = 8
_MOST_ERROR = 0.01


@dataclass(frozen=True)
class Grid:
    """Rows lie `step` clock units apart, give or take the share `error`, except at the gaps.

    `packet` is the number of rows that usually share a tick, or 0 if that varies.
    """

    step: float
    error: float
    origin: float
    gap_rows: np.ndarray
    gap_lengths: np.ndarray
    packet: int


class UnevenError(Exception):
    """The times fit no grid. The text completes "its time column ..."."""


def fit_grid(path: Path, clock: Clock) -> Grid:
    rows_spanned, time_spanned, scatter, origin, packet = 0, 0.0, 0.0, None, 0
    jumps = []
    for rows, times in ticks(clock):
        advances, steps = np.diff(rows), np.diff(times)
        if len(steps) > 2 and (steps < 0).all() and not clock.counts:
            raise EcgTorchError(f"The time column of {path} descends. Sort the rows oldest first.")
        if origin is None:
            origin, usual = float(times[0]), int(np.median(advances))
            packet = usual * ((advances == usual).mean() > 0.9)
        jumped = _find_jumps(advances, steps)
        jumps.append(np.stack([rows[1:], advances, steps])[:, jumped])
        advances, steps = advances[~jumped], steps[~jumped]
        rows_spanned += int(advances.sum())
        time_spanned += float(steps.sum())
        if len(steps):
            scatter = max(scatter, np.ptp(steps - advances * steps.sum() / advances.sum()))
    if origin is None or time_spanned <= 0:
        raise UnevenError("does not advance")
    step = time_spanned / rows_spanned
    gap_rows, advances, steps = np.concatenate(jumps, axis=1)
    lengths = np.maximum(steps / step - advances, 0)
    whole_packets = np.round(lengths / max(packet, 1)) * max(packet, 1)
    lengths = np.where(
        np.abs(lengths - whole_packets) <= scatter / step, whole_packets, lengths.round()
    )
    check_length(path, lengths.sum())
    error = min(scatter * np.sqrt(len(gap_rows) + 1) / time_spanned, _MOST_ERROR) + 1e-7
    kept = lengths > 0
    return Grid(
        step, error, origin, gap_rows[kept].astype(np.int64), lengths[kept].astype(np.int64), packet
    )


def _find_jumps(advances: np.ndarray, steps: np.ndarray) -> np.ndarray:
    usual = np.median(steps / advances)
    excess = steps / usual - advances if usual > 0 else steps
    if usual > 0 and (advances == 1).mean() > 0.9 and excess.min() > -0.55:
        # Rounded times alternate between two steps; then only a longer one is a jump.
        counts = np.sort(np.unique(excess.round(1), return_counts=True)[1])
        if counts[-2:].sum() > 0.9 * len(steps) and np.quantile(excess, 0.8) < 1.1:
            return excess > (0.6 if (excess > 0.6).mean() < 0.1 else 1.6)
        return excess > max(4, 2 * np.quantile(excess, 0.98))
    forward = np.abs(steps)
    ordinary = forward <= np.quantile(forward, 0.995, method="lower")
    per_row = forward[ordinary].sum() / advances[ordinary].sum()
    slack = max(_JITTER_SAMPLES * per_row, 0.5 * forward[ordinary].max())
    if steps.min() < -slack:
        raise UnevenError("runs backwards in places")
    # Times of arrival jitter, or come in bursts. Only a clear pause counts then, or lost packets.
    is_pause = steps > advances * per_row + slack + forward[ordinary].max() / 2
    return is_pause | _lost_packets(advances, steps)


def _lost_packets(advances: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Where the clock gains most of a packet, and keeps it. A late packet's successors catch up."""
    none = np.zeros(len(steps), dtype=bool)
    if len(steps) < _NEARBY_TICKS or np.median(advances) < 2:
        return none
    # Over several packets, jitter and bursts cancel, and in most such spans none is lost.
    spans = min(4, len(steps))
    per_row = np.median(
        np.convolve(steps, np.ones(spans), "valid") / np.convolve(advances, np.ones(spans), "valid")
    )
    per_row = (
        min(per_row, 1.05 * np.median(steps / advances))
        if np.quantile(steps / advances, 0.1) > 0.6 * per_row
        else per_row
    )
    if per_row <= 0:
        return none
    excess, least = steps / per_row - advances, max(1.6, 0.6 * np.median(advances))
    lags = np.append(0, excess.cumsum())
    earliest = sliding_window_view(np.pad(lags, _NEARBY_TICKS - 1, "edge"), _NEARBY_TICKS).min(
        axis=1
    )
    return (
        (excess > least)
        & (earliest[_NEARBY_TICKS:] - lags[:-1] > least)
        & (earliest[_NEARBY_TICKS:] - earliest[: len(steps)] > least)
    )
