"""Excel workbooks: the largest sheet is read as a table of text."""

import csv
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ecg_torch.io.formats.converted import open_converted
from ecg_torch.io.formats.extras import import_extra, parsing
from ecg_torch.io.formats.limits import (
    MAX_DOCUMENT_BYTES,
    MAX_SHEET_CELLS,
    check_limit,
    check_packing,
)
from ecg_torch.io.formats.source import Source
from ecg_torch.io.formats.text.signals import open_text_signal

_KIND, _FIX = "an Excel workbook", "Save it as CSV."


def open_excel(path: Path, fs: float | None) -> Source:
    def write(plain: Path) -> list[str]:
        rows, notes = read_sheet(path)
        with plain.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file, delimiter="\t").writerows(rows)
        return notes

    return open_converted(path, ".tsv", write, lambda plain: open_text_signal(plain, fs))


def read_sheet(path: Path, *, from_the_top: bool = False) -> tuple[Iterator[list[str]], list[str]]:
    """The rows of the largest sheet, and notes. Empty rows above them count `from_the_top`."""
    calamine = import_extra("python_calamine", "excel", path, _KIND)
    with parsing(path, _KIND), path.open("rb") as stream:
        _check_size(path)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = [book.get_sheet_by_index(index) for index in range(len(book.sheet_names))]
        sheet = max(sheets, key=lambda each: each.height * each.width)
        rows = sheet.to_python(skip_empty_area=not from_the_top)
    # By its number, since its name may be the patient's.
    note = f"Read sheet {sheets.index(sheet) + 1} of {len(sheets)}, the largest."
    return (list(map(_as_text, row)) for row in rows), [note] if len(sheets) > 1 else []


def _check_size(path: Path) -> None:
    """A sheet is loaded as the rectangle around its cells, however few they are."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(path, size, MAX_DOCUMENT_BYTES, "bytes unpacked", _FIX)
        check_packing(path, path.stat().st_size, size)
        for name in (name for name in archive.namelist() if "sheet" in name):
            sheet = archive.read(name)
            columns = set(re.findall(rb"\br=.([A-Z]+)\d", sheet))
            letters = max(columns, key=lambda own: (len(own), own), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
            height = max(map(int, set(re.findall(rb"\br=.[A-Z]*(\d+)", sheet))), default=0)
            check_limit(path, width * height, MAX_SHEET_CELLS, "cells in a sheet", _FIX)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return " ".join(str(cell).split())
