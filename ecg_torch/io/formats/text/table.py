"""Read a small table with a header row, such as a list of labels."""

import csv
import io
from collections import Counter
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.limits import MAX_TABLE_BYTES, check_limit
from ecg_torch.io.formats.text.encoding import open_text


def read_table(path: str | Path) -> list[dict[str, str]]:
    """Return the rows with trimmed cells, keyed by the lower-cased names of the header.

    Any usual encoding and delimiter will do. Titles above the header and empty rows are skipped.
    """
    path = Path(path)
    check_limit(path, path.stat().st_size, MAX_TABLE_BYTES, "bytes")
    with open_text(path) as file:
        text = file.read().lstrip("\ufeff").rstrip("\x1a")
    try:
        rows = max((_split(text, delimiter) for delimiter in "\t;,|"), key=_regularity)
    except csv.Error:
        raise EcgTorchError(f"{path} has an unclosed quote. Save it again as CSV.") from None
    if not rows:
        return []
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    # The header is the first full row. Its first cell may be empty, above an index.
    wide = [at for at, row in enumerate(rows) if len(row) >= usual]
    start = next((at for at in wide[:2] if all(rows[at][1:])), wide[0])
    names = [" ".join(name.lower().lstrip("#").split()) for name in rows[start]]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise EcgTorchError(f"{path} has two columns called {repeated[0]!r}. Rename one.")
    if any(len(row) > len(names) for row in rows[start:]):
        raise EcgTorchError(
            f"{path} has a row with more cells than its header. Quote cells that hold a separator."
        )
    return [
        {name: cell for name, cell in zip(names, row + [""] * len(names), strict=False) if name}
        for row in rows[start + 1 :]
        if row != rows[start]
    ]


def _split(text: str, delimiter: str) -> list[list[str]]:
    """Return the rows that hold anything, without their empty last cells."""
    rows = []
    for cells in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if "".join(row).strip("-") and not row[0].lower().startswith("sep="):
            rows.append(row)
    return rows


def _regularity(rows: list[list[str]]) -> int:
    return sum(len(row) > 1 for row in rows)
