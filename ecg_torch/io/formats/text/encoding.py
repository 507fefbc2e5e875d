"""Decode text as editors and spreadsheets save it."""

import codecs
from pathlib import Path
from typing import TextIO

from ecg_torch.errors import EcgTorchError

_HEAD_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


def decode(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def detect_encoding(path: Path) -> str | None:
    """Return the file's encoding, or None if it is not text."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, letters, zeros in (
        ("utf-16-le", head[0::2], head[1::2]),
        ("utf-16-be", head[1::2], head[0::2]),
    ):
        if zeros.count(0) > 0.9 * len(zeros) and _is_text(letters):
            return encoding
    if not _is_text(head):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def open_text(path: Path) -> TextIO:
    """Open a text file, with every kind of line end turned into a line feed."""
    encoding = detect_encoding(path)
    if encoding is None:
        raise EcgTorchError(f"{path} is not a text file. Export it as CSV.")
    return path.open(encoding=encoding, errors="replace")


def _is_text(data: bytes) -> bool:
    return len(data.translate(None, _CONTROL_BYTES)) >= 0.99 * len(data)
