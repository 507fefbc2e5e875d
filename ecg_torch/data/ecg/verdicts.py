"""The one label that a database of short recordings gives each of them."""

import csv
from functools import lru_cache
from pathlib import Path

from ecg_torch.errors import EcgTorchError

_CHALLENGE_LABELS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
# The first phrase that a ludb header holds decides.
_DIAGNOSES = (
    ("ventricular pacing", "paced"),
    ("pacing", "other"),
    ("atrial fibrillation", "af"),
    ("atrial flutter", "af"),
    ("extrasystole", "other"),
    ("wandering", "other"),
    ("sinus", "normal"),
)


def read_verdict(database: str, folder: Path, header: Path) -> str | None:
    """ludb's `normal` is any sinus rhythm without ectopic beats, also with other diagnoses."""
    if database == "cinc2017":
        return _challenge_labels(folder).get(header.stem)
    if database != "ludb":
        return None
    text = header.read_text("latin-1").lower()
    return next((verdict for phrase, verdict in _DIAGNOSES if phrase in text), None)


@lru_cache(maxsize=4)
def _challenge_labels(folder: Path) -> dict[str, str]:
    table = next(folder.rglob("REFERENCE-v3.csv"), None)
    lines = table.read_text("utf-8-sig", "replace").splitlines() if table else []
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines) if "".join(row).strip()]
    if any(len(row) < 2 or row[1] not in _CHALLENGE_LABELS for row in rows[1:]):
        raise EcgTorchError(f"{table} is not as PhysioNet has it. Copy or download it again.")
    known = (row for row in rows if len(row) > 1 and row[1] in _CHALLENGE_LABELS)
    return {Path(name).name: _CHALLENGE_LABELS[label] for name, label, *_ in known}
