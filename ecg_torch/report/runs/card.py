"""The card, the report and the console summary of a run that makes a shipped network."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.report.page import Page
from ecg_torch.report.scores import format_table

_WIDTH = 100
_MOST_NAMES = 200  # of one database's records that a card lists


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def tables_summary(tables: Sequence[Table]) -> str:
    return "\n\n".join(
        f"{caption}\n{format_table(header, rows)}" for caption, header, rows in tables
    )


def tables_page(title: str, tables: Sequence[Table]) -> Page:
    page = Page(title)
    for caption, header, rows in tables:
        page.text(caption)
        page.table(header, rows)
    return page


def weights_card(
    title: str, about: str, command: str, data: dict[str, Any], tables: Sequence[Table]
) -> str:
    """Markdown. `data` is the block of that name in `metrics.json`."""
    parts = [f"# {title}", _wrapped(f"{about} Research software, not a medical device.")]
    if data["simulated"]:
        parts.append(
            "**Some of its data was simulated, so its scores say nothing about patients.**"
        )
    parts += [f"```sh\n{command}\n```", "## Scores"]
    for caption, header, rows in tables:
        lines = (header, ["---"] * len(header), *rows)
        parts += [_wrapped(caption), "\n".join(f"| {' | '.join(map(str, row))} |" for row in lines)]
    parts.append("## Records that it saw")
    records = defaultdict(list)
    for path in data["train_records"]:
        records[path.partition("/")[0]].append(path.partition("/")[2])
    for name, listed in records.items():
        credit = DATABASES[name].credit if name in DATABASES else name
        names = " ".join(listed) if len(listed) <= _MOST_NAMES else "the weights' file names them."
        parts.append(_wrapped(f"**{name}**, {len(listed)} of the {credit}: {names}"))
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)
