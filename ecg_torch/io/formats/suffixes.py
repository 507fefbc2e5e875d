"""Which files are recordings."""

from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.wfdb.header import read_header

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = {
    "ecg": (".hea", ".dat", *EDF_SUFFIXES, *_TEXT_SUFFIXES, *ARRAY_SUFFIXES),
    "audio": (".wav", ".flac"),
}
_NOT_RECORDINGS = ("readme", "license", "sha256sums")


def main_file(path: Path) -> Path:
    """Return the header of the WFDB record that `path` names, or else `path` itself."""
    if path.suffix.lower() in (".dat", ".mat"):
        stem = path.stem
    elif path.name and not path.exists():
        stem = path.name
    else:
        return path
    for suffix in (".hea", ".HEA"):
        if (header := path.with_name(stem + suffix)).is_file():
            return header
    orphan = path.with_name(f"{stem}.dat")
    return orphan if not path.exists() and orphan.is_file() else path


def list_recordings(folder: Path, kind: str) -> list[Path]:
    """List the recordings directly in `folder`, each WFDB record once."""
    files = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in SUFFIXES[kind]
        and not path.name.startswith(".")
        and path.stem.lower() not in _NOT_RECORDINGS
        and not path.is_dir()
    )
    parts = {name for path in files if path.suffix.lower() == ".hea" for name in _parts(path)}
    return [path for path in files if path.name not in parts and main_file(path) == path]


def _parts(path: Path) -> list[str]:
    try:
        header = read_header(path)
    except (EcgTorchError, OSError):
        return []  # Reported when the record is read.
    segments = [f"{name}.hea" for name, _ in header.segments]
    return segments + [signal.file for signal in header.signals]
