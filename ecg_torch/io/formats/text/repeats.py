"""Exports that hold several blocks, each under the header again."""

import re
from collections.abc import Iterator
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.text.blocks import Block
from ecg_torch.io.formats.text.cells import Kind, kind_of
from ecg_torch.io.formats.text.layout import Layout
from ecg_torch.io.formats.text.preamble import Preamble, read_preamble
from ecg_torch.io.leads import is_ecg

_KEY = re.compile(r"[^\d,;\t|=:]*")


def split_at_headers(path: Path, block: Block, layout: Layout) -> Iterator[tuple[Block, bool]]:
    """Yield the block's runs of samples, each with whether a header precedes it."""
    titles: dict[str, list[str]] = {}
    for title in layout.titles:
        if kind_of(key := _key(title)) is Kind.TEXT and re.match(r"[\"']?[^\W\d]", key):
            titles.setdefault(key, []).append(title.strip())
    present = [re.escape(key) for key in titles if key in block.text]
    headers = re.finditer(rf"^(?:{'|'.join(present)}).*\n?", block.text, re.M) if present else ()
    start, line, follows = 0, block.line, False
    for match in headers:
        own = titles.get(_key(match[0]))
        if own is None:
            continue
        if (text := block.text[start : match.start()]).strip():
            yield Block(text, line), follows
        line += text.count("\n")
        if match[0].strip() not in own and any(_matters(path, title, layout) for title in own):
            raise EcgTorchError(
                f"Line {line} of {path} begins a block with other channels, units or another rate. "
                "Export each block as a file of its own."
            )
        start, line, follows = match.end(), line + 1, True
    if not follows or block.text[start:].strip():
        yield Block(block.text[start:], line), follows


def _key(line: str) -> str:
    return (_KEY.match(line) or [""])[0].rstrip()


def _matters(path: Path, title: str, layout: Layout) -> bool:
    names = {column.name for column in layout.columns if column.name}
    cells = {cell.strip("\"' ") for cell in re.split(r"[,;\t|]", title)}
    return bool(
        names & cells or any(map(is_ecg, cells)) or read_preamble(path, [title]) != Preamble()
    )
