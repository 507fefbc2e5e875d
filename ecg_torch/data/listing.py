"""Which records a database's folder holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecg_torch.errors import EcgTorchError


@dataclass(frozen=True)
class Listing:
    """`records` maps each name to what its kind's `load` needs, such as a path.

    `patients` are those that the files themselves name. `notes` say what was left out, and why.
    """

    records: Mapping[str, Any]
    patients: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def record_files(folder: Path, ending: str, annotator: str | None) -> dict[str, Path]:
    """The files with that ending, by record, whose annotations lie beside them."""
    # Only a database of unannotated clips is large enough to be kept in subfolders.
    files = (folder.glob if annotator else folder.rglob)(f"[!.]*{ending}")
    found = {
        file.stem: file
        for file in sorted(files, key=lambda file: (len(file.stem), file.stem))
        if not annotator or file.with_suffix(f".{annotator}").is_file()
    }
    if not found:
        needed = f"a {ending}{f' and a .{annotator}' if annotator else ''} file"
        raise EcgTorchError(
            f"{folder} holds no record with {needed}. Point data.root at the folder that does, "
            "or pass data=folder for ECGs in other formats."
        )
    return found
