"""The CirCor DigiScope database, whole or in part, as PhysioNet lays it out."""

from functools import partial
from pathlib import Path

from ecg_torch.data.listing import Listing
from ecg_torch.data.pcg.labelled import HeartSoundRecord, as_listing
from ecg_torch.data.pcg.states import read_states
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.text.table import read_table
from ecg_torch.io.readers import read_audio

_COLUMNS = ("patient id", "additional id", "murmur", "murmur locations", "diastolic murmur timing")


def load_circor(folder: Path) -> Listing:
    """Every `training_data/<patient>_<site>[_<take>].wav` with a row in `training_data.csv`."""
    table, files = folder / "training_data.csv", sorted(folder.glob("training_data/*_*.wav"))
    if not table.is_file() or not files:
        raise EcgTorchError(
            f"{folder} needs training_data.csv and WAV files in training_data/. Correct data.root, "
            "or run `ecg-torch download circor`."
        )
    rows = read_table(table)
    if missing := [column for column in _COLUMNS if not rows or column not in rows[0]]:
        raise EcgTorchError(f"{table} has no column {missing[0]!r}. Download it again.")
    visits = {_identifier(row["patient id"]): row for row in rows}
    children = _link_visits(visits)
    records, notes = [], []
    for file in files:
        visit, site = file.stem.split("_")[:2]
        if visit not in visits:
            notes.append(f"{file.name} has no row in {table.name}, and is left out.")
            continue
        label, states = _label(visits[visit], site), read_states(file, notes)
        records.append(
            HeartSoundRecord(file.stem, children[visit], label, states, partial(read_audio, file))
        )
    return as_listing(records, notes)


def _label(row: dict[str, str], site: str) -> str | None:
    """A murmur counts at the sites where it was heard. Of two kinds, the diastolic wins."""
    if row["murmur"] not in ("Present", "Absent"):
        return None
    if row["murmur"] == "Absent" or site not in row["murmur locations"].split("+"):
        return "normal"
    return "diastolic_murmur" if _given(row["diastolic murmur timing"]) else "systolic_murmur"


def _link_visits(visits: dict[str, dict[str, str]]) -> dict[str, str]:
    """Map each visit to the first of its child's identifiers, also if only one row has the link."""
    groups = {visit: {visit} for visit in visits}
    for visit, row in visits.items():
        if _given(row["additional id"]):
            other = _identifier(row["additional id"])
            merged = groups[visit] | groups.get(other, {other})
            groups.update(dict.fromkeys(merged, merged))
    return {visit: min(groups[visit]) for visit in visits}


def _identifier(cell: str) -> str:
    return cell.removesuffix(".0")  # as pandas writes a column with gaps


def _given(cell: str) -> bool:
    return cell.lower() not in ("", "nan")
