"""Work out from the top of a text file where its samples start and what its columns are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.column_roles import seconds_per, unit_in
from ecg_torch.io.leads import fold, is_ecg, lead_title
from ecg_torch.io.limits import check_channels
from ecg_torch.io.source import millivolts_per
from ecg_torch.io.text_cells import (
    NO_DELIMITER,
    WHITESPACE,
    Kind,
    find_delimiter,
    find_marks,
    kind_of,
    split_cells,
)
from ecg_torch.io.text_encoding import open_text
from ecg_torch.io.text_preamble import Preamble, read_preamble

_HEAD_CHARACTERS = 2**21
_SAMPLED_LINES = 600
_STEADY_ROWS = 5
_MOST_SPACING_LINES = 3
_WORD = re.compile(r"[^\W\d_]{2}")
_PERSONAL_KEY = re.compile(r"\W*(?:name|nom|naam|patient|subject|.*birth|geburt|dob\b|author|user)")


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    unit: str
    kind: Kind
    decimal: str | None
    thousands: str | None


@dataclass(frozen=True)
class Layout:
    """Samples start after `skip` lines. `columns` are those of numbers or time stamps."""

    skip: int
    delimiter: str
    width: int
    columns: tuple[Column, ...]
    blank_is_gap: bool
    fs: float | None


def find_layout(path: Path) -> Layout:
    with open_text(path) as file:
        text = file.read(_HEAD_CHARACTERS)
    lines = text.split("\n")
    if len(text) == _HEAD_CHARACTERS and len(lines) > 1:
        lines.pop()
    body, above = _sample_body(lines)
    delimiter = find_delimiter(body, above)
    rows = [split_cells(line, delimiter) for line in body]
    check_channels(path, Counter(map(len, rows)).most_common(1)[0][0] if rows else 0)
    cells = list(zip_longest(*rows, fillvalue=""))
    kinds = [_column_kind(column) for column in cells]
    if Kind.NUMBER not in kinds and not (rows and set(kinds) == {Kind.MISSING}):
        raise EcgTorchError(f"{path} holds no column of numbers. Save one sample a row.")
    used = [at for at, kind in enumerate(kinds) if kind is not Kind.MISSING] or [0]
    skip = _first_sample_line(lines, delimiter, kinds, used)
    preamble = read_preamble(path, lines[:skip])
    names, units = _names(path, lines[:skip], delimiter, cells[: used[-1] + 1], preamble)
    # Named columns may be empty throughout the sampled lines.
    kinds += [Kind.MISSING] * (len(names) - len(cells))
    cells += [()] * (len(names) - len(cells))
    columns = [
        Column(at, name, units[at] or unit_in(name) or preamble.unit, kinds[at], *_marks(cells[at]))
        for at, name in enumerate(names)
        if name is not None and kinds[at] is not Kind.TEXT
    ]
    blank_is_gap = len(used) == 1 and not _is_evenly_spaced(lines[skip:])
    return Layout(skip, delimiter, len(cells), tuple(columns), blank_is_gap, preamble.fs)


def _marks(cells: Sequence[str]) -> tuple[str | None, str | None]:
    return find_marks([cell for cell in cells if kind_of(cell) is Kind.NUMBER])


def _sample_body(lines: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return some lines that are surely samples, and the lines of text above them."""
    filled = [line for line in lines if line.strip(" \t,;|\x1a")]
    wordy = (bool(_WORD.search(re.sub(r"(?i)nan|null|inf", "", line))) for line in filled)
    start = next((at for at, has_words in enumerate(wordy) if not has_words), None)
    above = filled[:start] if start is not None else filled[:1]
    rest = [line for line in filled[len(above) :] if not line.lstrip().startswith("#")]
    # A stray line of numbers may stand among the titles, so the first lines are the least sure.
    rest = rest[min(len(rest) // 4, 100) :]
    return rest[:: len(rest) // _SAMPLED_LINES + 1], above


def _column_kind(cells: Sequence[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    del counts[Kind.MISSING]
    return counts.most_common(1)[0][0] if counts else Kind.MISSING


def _first_sample_line(lines: list[str], delimiter: str, kinds: list[Kind], used: list[int]) -> int:
    def fits(line: str) -> bool:
        found = [kind_of(cell) for cell in split_cells(line, delimiter)]
        pairs = zip_longest(found, kinds, fillvalue=Kind.MISSING)
        return (
            len(found) > max((at for at in used if kinds[at] is Kind.NUMBER), default=0) / 2
            and any(cell is kind is not Kind.TEXT for cell, kind in zip(found, kinds, strict=False))
            and all(
                cell in (kind, Kind.MISSING)
                or (kind in (Kind.TEXT, Kind.MISSING) and at > 0)
                or kind is Kind.TEXT
                for at, (cell, kind) in enumerate(pairs)
            )
        )

    filled = [at for at, line in enumerate(lines) if line.strip(" \t,;|\x1a")]
    order = next((order for order, at in enumerate(filled) if fits(lines[at])), 0)
    following = filled[order + 1 : order + _STEADY_ROWS]
    # One number among the titles, such as a rate or an ID, is not yet the table.
    if len(following) > 1 and _is_title(lines[following[0]], delimiter):
        order = next((at for at in range(order + 1, len(filled)) if fits(lines[filled[at]])), order)
    start = filled[order]
    if order + 1 < len(filled) and _is_numbered_header(lines[start], lines[filled[order + 1]]):
        return start + 1
    return start - _leading_gap(lines[:start], delimiter, len(used))


def _is_title(line: str, delimiter: str) -> bool:
    kinds = set(map(kind_of, split_cells(line, delimiter)))
    return Kind.TEXT in kinds and Kind.NUMBER not in kinds and not line.startswith("#")


def _is_numbered_header(line: str, following: str) -> bool:
    """pandas names unnamed columns 0, 1 and so on, after an empty name for its index."""
    cells = re.split(r"[,;\t]", line.strip(" "))
    numbers = cells[1:] if cells[0] == "" else cells
    if len(cells) < 2 or numbers != [str(number) for number in range(len(numbers))]:
        return False
    return cells[0] == "" or following.count(".") == len(cells)


def _leading_gap(above: Sequence[str], delimiter: str, n_used: int) -> int:
    """Count the lines of missing samples just before the first number."""
    gap: list[list[str]] = []
    for line in reversed(above):
        cells = split_cells(line, delimiter)
        if any(kind_of(cell) is not Kind.MISSING or cell.startswith("--") for cell in cells):
            break
        gap.append(cells)
    if len(gap) > _MOST_SPACING_LINES:
        return len(gap)
    lines = above[len(above) - len(gap) :][::-1]
    marked = [
        count
        for count, (line, cells) in enumerate(zip(lines, gap, strict=True), start=1)
        if any(cells) or (n_used == 1 and '""' in line)
    ]
    return max(marked, default=0)


def _is_evenly_spaced(lines: Sequence[str]) -> bool:
    """Whether blank lines come at a fixed interval, as layout does and lost samples do not."""
    runs = [len(list(run)) for _, run in groupby(lines, key=lambda line: not line.strip())][1:-2]
    return (
        len(runs) >= 4
        and len(set(runs[0::2])) == len(set(runs[1::2])) == 1
        and (runs[0] <= _MOST_SPACING_LINES)
    )


def _names(
    path: Path,
    above: Sequence[str],
    delimiter: str,
    cells: Sequence[Sequence[str]],
    preamble: Preamble,
) -> tuple[list[str | None], list[str]]:
    """Return each column's name, None for a column to leave out, and each column's unit."""
    width = len(cells)
    if preamble.columns is not None:
        if len(preamble.columns) != width:
            raise EcgTorchError(f"{path} has other columns than its header lists. Export it again.")
        return list(preamble.columns), [""] * width
    rows = [_header_cells(line, delimiter, width) for line in above if re.search(r"[^\W_]", line)]
    rows = [row for row in rows if any(kind_of(cell) is Kind.TEXT for cell in row)]
    units: list[str] = []
    if rows and _is_unit_row(rows[-1]):
        units = [cell.strip("()[] ") for cell in rows[-1]]
        if len(rows) > 1 and len(rows[-2]) >= width:
            rows.pop()
        else:  # The only header row, where a bare "v" may as well stand for "value".
            units = [
                "" if cell.lower() == "v" else unit
                for cell, unit in zip(rows[-1], units, strict=True)
            ]
    names = rows[-1] if rows else []
    if delimiter == "," and 1 < len(names) < width - _has_row_names(cells) and _no_points(cells):
        raise EcgTorchError(
            f"{path} has more cells in a row than names in its header, so its commas may be "
            "decimal marks too. Save it with ';' between the columns."
        )
    if len(names) == width - 1 > 0 and _has_row_names(cells) and (width > 2 or " " not in names[0]):
        names = ["", *names]
    if width == 1:
        names, units = _single_name(names, units, preamble)
    elif len(names) < width or (width == 2 and _is_personal(names)):
        names = [""] * width
    named: list[str | None] = [
        name if name or (at < width and (width == 1 or any(cells[at]))) else None
        for at, name in enumerate(names)
    ]
    return named, (units + [""] * len(names))[: len(names)]


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"^\s*[#%]+\s*(?=[^\s,;])", "", line)
    if delimiter == WHITESPACE:
        wide = re.split(r"\s{2,}|\t", line.strip())
        cells = wide if len(wide) == width else re.split(r"\s+(?![(\[])", line.strip())
        cells = cells if len(cells) == width else split_cells(line, delimiter)
        return [cell.strip("'\"") for cell in cells] if len(cells) == width else [line]
    cells = split_cells(line, "," if delimiter == NO_DELIMITER else delimiter)
    while (
        cells and not cells[-1] and (len(cells) > width or sum(map(bool, cells)) == 1 < width - 1)
    ):
        cells.pop()
    return cells


def _is_unit_row(cells: Sequence[str]) -> bool:
    def is_unit(cell: str) -> bool:
        return bool(seconds_per(cell) or millivolts_per(cell) or "mm:ss" in cell)

    bare = [cell.strip("()[] ") for cell in cells]
    if any(is_ecg(cell) for cell in bare if not is_unit(cell)):
        return False
    bracketed = all(cell[:1] in "([" for cell in cells)
    return bracketed or (any(map(is_unit, bare)) and all(is_unit(c) or len(c) < 5 for c in bare))


def _has_row_names(cells: Sequence[Sequence[str]]) -> bool:
    """R writes no name for its first column, which numbers the rows."""
    numbers = [int(cell) for cell in cells[0] if cell.isdecimal()]
    return len(numbers) == len(cells[0]) and numbers == sorted(set(numbers))


def _no_points(cells: Sequence[Sequence[str]]) -> bool:
    return not any("." in cell for column in cells for cell in column)


def _is_personal(names: Sequence[str]) -> bool:
    """Whether two cells are a key and its value, which must not become the name of a lead."""
    if is_ecg(names[1]) or unit_in(names[1]):
        return False
    is_value = re.match(r"\d", names[1]) or names[0].endswith(":")
    return bool(is_value or _PERSONAL_KEY.match(fold(names[0])))


def _single_name(
    cells: Sequence[str], units: list[str], preamble: Preamble
) -> tuple[list[str], list[str]]:
    """The line above a single column may be a title that names a person, so keep one word only."""
    line = cells[0] if len(cells) == 1 else ""
    is_word = re.fullmatch(r"[\w.-]+(?: ?[(\[]\w+[)\]])?", line) and not millivolts_per(line)
    name = line if is_word else lead_title(line) or preamble.lead or ""
    return [name], [units[-1] if units else unit_in(",".join(cells))]
