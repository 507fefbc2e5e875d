"""Mend the size of a WAV file's sound, which a recorder that streams or is cut off leaves wrong."""

import io
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

from ecg_torch.io.formats.binary import check_size

_STREAMED_SIZE = 0x7FFF0000  # or more, in place of a size that was not known
_MOST_CHUNKS, _PADDING = 64, 1024


class _Mended(io.FileIO):
    """A file that reads as if it had `field` at `offset`."""

    def __init__(self, path: Path, offset: int, field: bytes) -> None:
        super().__init__(path)
        self.offset, self.field = offset, field

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for place, byte in enumerate(self.field, self.offset - start):
            if 0 <= place < count:
                memoryview(buffer).cast("B")[place] = byte
        return count


def open_sound(path: Path) -> tuple[BinaryIO, bool]:
    """The file, and whether its size had to be mended."""
    with path.open("rb") as file:
        is_wave = re.match(rb"RIFF....WAVE", file.read(12), re.S)
        for _ in range(_MOST_CHUNKS if is_wave else 0):
            name, claimed = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            start = file.tell()
            file.seek(start + claimed + claimed % 2)
            if name != b"data":
                continue
            held = path.stat().st_size - start
            if claimed < _STREAMED_SIZE:
                check_size(path, held, claimed)
            if claimed > held or (
                held - claimed > _PADDING and not _is_chunk(file.read(8), held - claimed)
            ):
                return _Mended(path, start - 4, struct.pack("<I", min(held, 2**32 - 1))), True
            break
    return path.open("rb"), False


def _is_chunk(header: bytes, room: int) -> bool:
    is_named = re.match(rb"[\w ]{4}", header) and struct.unpack("<4sI", header)[1] <= room
    return bool(is_named or header.startswith(b"ID3"))
