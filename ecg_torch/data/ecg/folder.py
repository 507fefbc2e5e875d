"""A user's own folder of ECGs in any format, with labels beside them or in one table."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ecg_torch.data.ecg.label_tables import SAMPLES, LabelRow, Mark, read_label_table
from ecg_torch.data.ecg.labelled_file import LabelledFile
from ecg_torch.data.listing import Listing
from ecg_torch.data.patients import list_some
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.suffixes import is_result, list_recordings, main_file, stem_of
from ecg_torch.io.formats.wfdb.annotations import read_marks
from ecg_torch.pipelines.ecg.aami import AAMI_OF_SYMBOL, aami_of

_ATR, _BEATS = ".atr", ".beats.csv"
_TABLES = ("labels.csv", "labels.tsv", "labels.xlsx")  # that are found without data.labels
_NOT_RECORDINGS = ("labels", "patients")


def list_folder(name: str, folder: Path, labels: str | Path | None, fs: float | None) -> Listing:
    """`labels` is one table, or the folder of the files that else lie beside the recordings."""
    source = _find_labels(folder, labels)
    files, beside = _recordings(folder, source), dict[Path, Path]()
    if source is not None and source.is_file():
        rows = _from_table(source, files, folder)
    else:
        beside = _label_files(files, source)
        rows = {file: _rows_of(path) for file, path in beside.items()}
    rows = {file: rows[file] for file in files if any(x.mark.label for x in rows.get(file, ()))}
    if not rows:
        raise EcgTorchError(
            f"No recording in {folder} has labels. Put a {_ATR} or a <name>{_BEATS} file beside "
            "each, or pass data.labels=TABLE with the columns file, time_s and label."
        )
    names, atr = (
        _record_names([*rows], folder),
        {x: y for x, y in beside.items() if y.suffix == _ATR},
    )
    marks = _in_one_spelling(rows, has_annotations=bool(atr))
    aami = aami_of({mark.label for own in marks.values() for mark in own} - {""})
    records = {names[x]: LabelledFile(x, fs, marks[x], atr.get(x), aami) for x in rows}
    patients = {names[file]: f"{name}/{who}" for file in rows if (who := _patient(rows[file]))}
    others = [file.name for file in files if file not in rows]
    notes = [f"{list_some(others)} had no labels, and took no part."] if others else []
    return Listing(records, patients, tuple(notes))


def _recordings(folder: Path, table: Path | None) -> list[Path]:
    inner = (path for path in sorted(folder.rglob("*")) if path.is_dir())
    shown = (path for path in inner if "/." not in f"/{path.relative_to(folder).as_posix()}")
    files = [
        file
        for each in (folder, *shown)
        for file in list_recordings(each, "ecg")
        if not (is_result(file) or stem_of(file).lower() in _NOT_RECORDINGS)
        and not (table and file.resolve() == table.resolve())
    ]
    if not files:
        raise EcgTorchError(f"{folder} holds no recording. Point data.root at the one that does.")
    return files


def _find_labels(folder: Path, labels: str | Path | None) -> Path | None:
    if labels is None:
        return next((folder / name for name in _TABLES if (folder / name).is_file()), None)
    given = Path(labels).expanduser()
    if found := next((path for path in (given, folder / given) if path.exists()), None):
        return found
    raise EcgTorchError(f"There is no table of labels at {given}. Correct data.labels.")


def _label_files(files: Sequence[Path], elsewhere: Path | None) -> dict[Path, Path]:
    """That of each recording. Annotations come first, since a table is more likely a model's."""
    owners: dict[Path, Path] = {}
    for file in files:
        stem = (elsewhere or file.parent) / stem_of(file)
        options = (Path(f"{stem}{ending}") for ending in (_ATR, _BEATS))
        if (own := next(filter(Path.is_file, options), None)) is None:
            continue
        if (rival := owners.setdefault(own, file)) != file:
            raise EcgTorchError(
                f"{own} could hold the labels of {rival} or of {file}. Rename or move one of them."
            )
    return {file: own for own, file in owners.items()}


def _rows_of(path: Path) -> list[LabelRow]:
    return _annotations(path) if path.suffix == _ATR else read_label_table(path, needs_files=False)


def _annotations(atr: Path) -> list[LabelRow]:
    marks = enumerate(read_marks(atr.with_suffix(""), "atr").symbols, start=1)
    return [
        LabelRow("", "", Mark(float(sample), SAMPLES, symbol, f"annotation {number} of {atr}"))
        for number, (sample, symbol) in marks
        if symbol in AAMI_OF_SYMBOL
    ]


def _from_table(table: Path, files: Sequence[Path], folder: Path) -> dict[Path, list[LabelRow]]:
    by_entry, found = defaultdict(list), defaultdict[Path, list[LabelRow]](list)
    for row in read_label_table(table, needs_files=True):
        by_entry[row.file].append(row)
    spellings = defaultdict(set)
    for file in files:
        for spelling in _spellings(file.relative_to(folder).as_posix()):
            spellings[spelling].add(file)
    for entry, rows in by_entry.items():
        path = entry.replace("\\", "/")
        if (header := main_file(folder / path)) in files:
            path = header.relative_to(folder).as_posix()
        matches = next((spellings[key] for key in _spellings(path) if key in spellings), set())
        where = f"In {rows[0].mark.row}, the file {entry!r}"
        if not matches:
            raise EcgTorchError(
                f"{where} is not a recording in {folder}, which holds "
                f"{list_some([file.name for file in files])}. Correct the name, or add the file."
            )
        if len(matches) > 1:
            either = " or ".join(sorted(file.relative_to(folder).as_posix() for file in matches))
            raise EcgTorchError(f"{where} could be {either}. Write it as one of those.")
        found[next(iter(matches))] += rows
    return found


def _spellings(path: str) -> list[str]:
    """How a table may name a file, from the most exact way to the loosest. A spreadsheet makes
    7 or 7.0 of 007."""
    parts = unicodedata.normalize("NFC", path).casefold().split("/")
    tails = ["/".join(parts[start:]) for start in range(len(parts))]
    stems = [re.sub(r"\.\w+(\.gz)?$", "", tail) for tail in tails]
    return [*tails, *stems, stems[-1].lstrip("0") if stems[-1].isdecimal() else stems[-1]]


def _record_names(files: Sequence[Path], folder: Path) -> dict[Path, str]:
    """The stem, or the whole path where that is shared. A slash would name a database."""
    stems = Counter(map(stem_of, files))
    return {
        file: stem_of(file)
        if stems[stem_of(file)] == 1
        else "-".join(file.relative_to(folder).parts)
        for file in files
    }


def _patient(rows: Iterable[LabelRow]) -> str:
    """One row of a file is enough to name its patient."""
    named = {row.patient.casefold(): row for row in reversed([*rows]) if row.patient}
    if len(named) > 1:
        first, second, *_ = named.values()
        raise EcgTorchError(
            f"One file has the patient {first.patient!r} in {first.mark.row}, and "
            f"{second.patient!r} in {second.mark.row}. Give each file one patient."
        )
    return next(iter(named), "")


def _in_one_spelling(
    rows: Mapping[Path, Sequence[LabelRow]], has_annotations: bool
) -> dict[Path, tuple[Mark, ...]]:
    """PVC and pvc are one label, in its commonest spelling. WFDB's R and r are two, and so are its
    N and n, though in a table that is taken for a slip."""
    apart = {*AAMI_OF_SYMBOL} - (set() if has_annotations else {"n"})
    counts = Counter(row.mark.label for own in rows.values() for row in own)
    keys = {label: label if label in apart else label.upper() for label in counts}
    usual = {keys[label]: label for label, _ in reversed(counts.most_common())}
    return {
        file: tuple(row.mark._replace(label=usual[keys[row.mark.label]]) for row in own)
        for file, own in rows.items()
    }
