"""The one label that a database without classed beats gives each recording."""

import csv
from functools import lru_cache
from pathlib import Path

from ecg_torch.data.ecg.ptbxl import Entry, read_ptbxl
from ecg_torch.errors import EcgTorchError

_CHALLENGE_LABELS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
# The first phrase that a ludb header holds decides.
_DIAGNOSES = (
    ("ventricular pacing", "paced"),
    ("pacing", "other"),
    ("atrial fibrillation", "af"),
    ("atrial flutter", "flutter"),
    ("iii degree av-block", "av_block"),
    ("extrasystole", "other"),
    ("wandering", "other"),
    ("sinus", "normal"),
)
# PTB-XL's codes for each verdict. Of a record with several, the first decides.
RHYTHM_CODES = {
    "paced": {"PACE"},
    "af": {"AFIB"},
    "flutter": {"AFLT"},
    "av_block": {"2AVB", "3AVB"},
    "svt": {"SVTAC", "PSVT"},
}
SINUS_CODES = {"SR", "STACH", "SBRAD", "SARRH", "NORM"}
_ECTOPY_CODES = {"PVC", "PAC", "PRC(S)", "BIGU", "TRIGU", "SVARR"}


def read_verdict(database: str, folder: Path, header: Path) -> str | None:
    """`normal` is any sinus rhythm without ectopic beats, also with other diagnoses."""
    if database == "nsrdb":  # whose people have a few ectopic beats a day
        return "normal"
    if database == "ptbxl":
        return ptbxl_verdict(read_ptbxl(folder)[header.stem])
    if database == "cinc2017":
        return _challenge_labels(folder).get(header.stem)
    if database != "ludb":
        return None
    text = header.read_text("latin-1").lower()
    return next((verdict for phrase, verdict in _DIAGNOSES if phrase in text), None)


def ptbxl_verdict(entry: Entry) -> str:
    codes = set(entry.statements)
    is_plain = codes & SINUS_CODES and not codes & _ECTOPY_CODES and not entry.has_extra_beats
    named = (verdict for verdict, own in RHYTHM_CODES.items() if own & codes)
    return next(named, "normal" if is_plain else "other")


@lru_cache(maxsize=4)
def _challenge_labels(folder: Path) -> dict[str, str]:
    table = next(folder.rglob("REFERENCE-v3.csv"), None)
    lines = table.read_text("utf-8-sig", "replace").splitlines() if table else []
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines) if "".join(row).strip()]
    if any(len(row) < 2 or row[1] not in _CHALLENGE_LABELS for row in rows[1:]):
        raise EcgTorchError(f"{table} is not as PhysioNet has it. Copy or download it again.")
    known = (row for row in rows if len(row) > 1 and row[1] in _CHALLENGE_LABELS)
    return {Path(name).name: _CHALLENGE_LABELS[label] for name, label, *_ in known}
