"""CSV, TSV and TXT signals: parsed in blocks by pandas, and spooled as binary."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.binary import BLOCK_BYTES, Spool
from ecg_torch.io.column_roles import Role, column_role, seconds_per
from ecg_torch.io.limits import MAX_TEXT_BYTES, check_limit
from ecg_torch.io.source import Channel, Source
from ecg_torch.io.text_cells import WHITESPACE, Kind, kind_of, split_cells
from ecg_torch.io.text_encoding import open_text
from ecg_torch.io.text_layout import MOST_SPACING_LINES, Column, Layout, find_layout
from ecg_torch.io.text_values import StampReader, to_numbers
from ecg_torch.io.timing import Clock, settle_timing

_BLOCK_CHARACTERS = 2**22
_SPARE_CELLS = 4
_MOST_FOOTER_LINES = 20
_COMMENT = re.compile(r"^[ \t]*#(?![A-Z/0]+[!?]?(?:[,;\t]|$)).*\n?", re.MULTILINE)
_BLANK_RUN = re.compile(r"\n\s*\n")
_FOOTER = "Lines of text after the last sample, left out"
_SPACING = "Stray blank lines, skipped (write NaN for a missing sample)"
_EMPTY_CELLS = "Blank lines in the only column, kept as missing samples"


@dataclass(frozen=True)
class _Block:
    """Whole lines, the first of which has the number `line` in the file."""

    text: str
    line: int

    def line_of(self, row: int, layout: Layout) -> int:
        numbers = [
            number
            for number, text in enumerate(self.text.split("\n"), start=self.line)
            if not _COMMENT.match(text) and (layout.is_single or text.strip(" "))
        ]
        return numbers[min(row, len(numbers) - 1)]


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

    def add(self, block: _Block) -> None:
        frame = _parse(self.path, block, self.layout)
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
    for block in _blocks(path, layout, odd_lines):
        table.add(_without_spacing(block, layout, odd_lines))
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


def _blocks(path: Path, layout: Layout, odd_lines: Counter[str]) -> Iterator[_Block]:
    """Yield the lines of samples. Text after the last of them is counted and left out."""
    size = path.stat().st_size
    with (
        open_text(path) as file,
        tqdm(total=size, desc="Reading", unit="B", unit_scale=True, delay=2, disable=None) as bar,
    ):
        for _ in range(layout.skip):
            file.readline()
        line, text = layout.skip + 1, file.read(_BLOCK_CHARACTERS)
        # One block is held back, so that the footer is whole when the end shows.
        while len(more := file.read(_BLOCK_CHARACTERS)) == _BLOCK_CHARACTERS:
            end = text.rfind("\n") + 1
            if not end:
                raise EcgTorchError(f"Line {line} of {path} is too long. Save one sample a row.")
            if filled := len(text[:end].rstrip()):  # A run of blank lines stays in one block.
                end = text.index("\n", filled) + 1
            yield _Block(text[:end], line)
            line, text = line + text.count("\n", 0, end), text[end:] + more
            bar.update(end)
    lines = (text + more).rstrip(" \t\n,;|\x1a\0").rsplit("\n", _MOST_FOOTER_LINES)
    end = len(lines)
    while end > 1 and _is_footer(lines[end - 1], layout):
        end -= 1
    odd_lines[_FOOTER] += sum(bool(footer.strip()) for footer in lines[end:])
    yield _Block("\n".join(lines[:end]) + "\n", line)


def _without_spacing(block: _Block, layout: Layout, odd_lines: Counter[str]) -> _Block:
    """Turn blank lines that are no empty cells into comments, so that line numbers hold."""

    def replace(run: re.Match[str]) -> str:
        count = run[0].count("\n") - 1
        is_spacing = layout.has_spacing and count <= MOST_SPACING_LINES
        odd_lines[_SPACING if is_spacing else _EMPTY_CELLS] += count
        return "\n" + ("#\n" if is_spacing else "\n") * count

    if not layout.is_single:
        return block
    return _Block(_BLANK_RUN.sub(replace, f"\n{block.text}")[1:], block.line)


def _is_footer(line: str, layout: Layout) -> bool:
    cells = split_cells(line, layout.delimiter)
    own = [cells[column.position] for column in layout.columns if column.position < len(cells)]
    return not any(cells) or Kind.TEXT in map(kind_of, own)


def _parse(path: Path, block: _Block, layout: Layout) -> pd.DataFrame:
    text = _COMMENT.sub("", block.text) if "#" in block.text else block.text
    decimals = {column.decimal for column in layout.columns} - {None}
    grouped = {column.position: str for column in layout.columns if column.thousands}
    is_comma = decimals == {","} and layout.delimiter != ","
    width = layout.width + _SPARE_CELLS
    uneven = f"of {path} has more cells than the lines above. Give every row the same columns."
    try:
        # pandas would take extra cells in its first row for an index, so it gets a short one.
        frame = pd.read_csv(
            io.BytesIO(f"0\n{text}".encode().replace(b"\0", b"?")),
            sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
            names=range(width),
            dtype=grouped,
            decimal="," if is_comma else ".",
            na_values=["-"],
            skip_blank_lines=not layout.is_single,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise EcgTorchError(f"Line {block.line + int(found[1]) - 2} {uneven}") from None
        raise EcgTorchError(f"{path} has an unclosed quote. Save it again as CSV.") from None
    spare = frame[layout.width]
    if spare.dtype.kind in "fiu" and spare.notna().any():
        row = int(spare.notna().to_numpy().argmax())
        raise EcgTorchError(f"Line {block.line_of(row, layout)} {uneven}")
    return frame
