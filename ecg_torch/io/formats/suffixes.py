"""Which files are recordings."""

from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.registry import ecg_suffixes
from ecg_torch.io.formats.wfdb.header import read_header

SUMMARY = "summary.csv"
RESULT_ENDINGS = (
    ".beats.csv",
    ".episodes.csv",
    ".waves.csv",
    ".maternal.csv",
    ".fetal.csv",
    ".sounds.csv",
    ".qrs",
    ".html",
)
_NOT_RECORDINGS = ("readme", "license", "sha256sums", "labels", "patients")


def suffixes_of(kind: str) -> tuple[str, ...]:
    """`kind` is "ecg" or "audio"."""
    return (".wav", ".flac") if kind == "audio" else ecg_suffixes()


def stem_of(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def is_result(path: Path) -> bool:
    """Whether one of the commands wrote it."""
    return path.name == SUMMARY or path.name.endswith(RESULT_ENDINGS)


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
        if path.suffix.lower() in suffixes_of(kind)
        and not path.name.startswith(".")
        and stem_of(path).lower() not in _NOT_RECORDINGS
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
    annotations = [f"{path.stem}.ecg"]  # as some databases call them
    return segments + annotations + [signal.file for signal in header.signals]
