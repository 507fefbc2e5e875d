"""CSV, TSV and TXT signals: converted once, and spooled as binary."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.binary import BLOCK_BYTES, Spool
from ecg_torch.io.formats.column_roles import Role, column_role, seconds_per
from ecg_torch.io.formats.limits import MAX_TEXT_BYTES, check_limit
from ecg_torch.io.formats.source import Channel, Source
from ecg_torch.io.formats.text.blocks import Block, parse_block, read_blocks, without_spacing
from ecg_torch.io.formats.text.cells import Kind
from ecg_torch.io.formats.text.layout import Column, Layout, find_layout
from ecg_torch.io.formats.text.values import StampReader, to_numbers
from ecg_torch.io.formats.timing import Clock, settle_timing


class _Table:
    """Collects the signal columns and the best clock. The first block decides which they are."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout
        self.signals: list[Column] = []
        self.clock_column: Column | None = None
        self.faults: dict[Column, str] = {}
        self.n_rows = 0
        self._counts = False
        self._samples, self._times, self._stamps = Spool(), Spool(), StampReader()

    def add(self, block: Block) -> None:
        frame = parse_block(self.path, block, self.layout)
        if not self.signals:
            self._assign_roles(frame)
        samples = np.empty((len(frame), len(self.signals)), dtype=np.float32)
        for at, column in enumerate(self.signals):
            values, unread = to_numbers(frame[column.position], column)
            samples[:, at] = np.where(np.abs(values) < np.finfo(np.float32).max, values, np.nan)
            if unread.any() and column not in self.faults:
                self.faults[column] = (
                    f"Line {block.line_of(int(unread.argmax()), self.layout)} of {self.path} has "
                    f"no number in column {column.position + 1}. Correct that cell, or empty it."
                )
        if self.clock_column is not None:
            times = self._read_times(frame, self.clock_column, self._stamps)
            filled = np.isfinite(times) | np.isfinite(samples).any(axis=1)
            samples = samples[filled]
            self._times.append(times[filled].tobytes())
        self._samples.append(samples.tobytes())
        self.n_rows += len(samples)

    def read(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        samples = np.empty((len(indices), stop - start), dtype=np.float32)
        row_bytes = 4 * len(self.signals)
        step = BLOCK_BYTES // row_bytes
        for first in range(start, stop, step):
            count = min(step, stop - first)
            rows = self._samples.read(first * row_bytes, count * row_bytes).view(np.float32)
            samples[:, first - start :][:, :count] = rows.reshape(count, -1)[:, list(indices)].T
        return samples

    def clock(self) -> Clock | None:
        def read(start: int, stop: int) -> np.ndarray:
            return self._times.read(8 * start, 8 * (stop - start)).view(np.float64)

        column = self.clock_column
        if column is None:
            return None
        return Clock(column.name, self.n_rows, read, _seconds_per(column), self._counts)

    @staticmethod
    def _read_times(frame: pd.DataFrame, column: Column, stamps: StampReader) -> np.ndarray:
        cells = frame[column.position]
        return stamps(cells) if column.kind is Kind.STAMP else to_numbers(cells, column)[0]

    def _assign_roles(self, frame: pd.DataFrame) -> None:
        columns, best = self.layout.columns, (False, False, 0.0, False)
        for column in columns:
            values = self._read_times(frame, column, StampReader())
            role = Role.TIME if column.kind is Kind.STAMP else column_role(column.name, values)
            if role is Role.SIGNAL or len(columns) == 1:
                self.signals.append(column)
                continue
            # The finest clock wins, and a sensor's own count of time beats a time of arrival.
            fineness = round(len(np.unique(values)) / max(len(values), 1), 1)
            has_unit = _seconds_per(column) is not None
            merit = (role is Role.TIME, has_unit, fineness, column.kind is Kind.NUMBER)
            if merit > best and np.nanmax(values, initial=-np.inf) > np.nanmin(
                values, initial=np.inf
            ):
                best, self.clock_column, self._counts = merit, column, role is Role.INDEX
        if not self.signals:
            raise EcgTorchError(
                f"{self.path} holds only times and counters. Name its signal column 'ECG'."
            )


def open_text_signal(path: Path, fs: float | None) -> Source:
    check_limit(path, path.stat().st_size, MAX_TEXT_BYTES, "bytes of text")
    layout = find_layout(path)
    table, odd_lines = _Table(path, layout), Counter[str]()
    for block in read_blocks(path, layout, odd_lines):
        table.add(without_spacing(block, layout, odd_lines))
    notes = [f"{kind}: {count:,}." for kind, count in odd_lines.items() if count]
    timing = settle_timing(path, table.clock(), layout.fs, fs)
    channels = [
        Channel(
            column.name or f"column {column.position + 1}",
            timing.fs,
            table.n_rows + timing.n_missing,
            column.unit,
            table.faults.get(column),
        )
        for column in table.signals
    ]
    return Source(channels, timing.with_gaps(table.read), (*timing.notes, *notes))


def _seconds_per(column: Column) -> float | None:
    return 1.0 if column.kind is Kind.STAMP else seconds_per(column.unit)
