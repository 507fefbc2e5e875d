"""Any single file that gzip has packed."""

import gzip
import zlib
from collections.abc import Callable
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.binary import BLOCK_BYTES
from ecg_torch.io.formats.converted import open_converted
from ecg_torch.io.formats.limits import MAX_TEXT_BYTES, check_limit, check_packing
from ecg_torch.io.formats.source import Source

MAGIC = b"\x1f\x8b"


def open_gzip(path: Path, reopen: Callable[[Path], Source]) -> Source:
    def unpack(plain: Path) -> list[str]:
        try:
            with path.open("rb") as raw, gzip.open(raw) as packed, plain.open("wb") as file:
                while block := packed.read(BLOCK_BYTES):
                    if not file.tell() and block.startswith(MAGIC):
                        raise EcgTorchError(f"{path} is packed twice. Unpack it.")
                    file.write(block)
                    check_limit(path, file.tell(), MAX_TEXT_BYTES, "bytes or more unpacked")
                    check_packing(path, raw.tell(), file.tell())
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise EcgTorchError(f"{path} is truncated or damaged. Copy it again.") from None
        return []

    suffix = Path(path.stem).suffix if path.suffix.lower() == ".gz" else path.suffix
    return open_converted(path, suffix, unpack, reopen)
