"""Read WFDB annotation files."""

from pathlib import Path

from ecg_torch.errors import EcgTorchError


def read_marks(path: Path, annotator: str) -> list[tuple[int, str]]:
    """Return the sample and symbol of every annotation of the record at `path`."""
    import wfdb  # Brings in pandas, which simulated records do without.

    file = path.with_name(f"{path.name}.{annotator}")
    damaged = EcgTorchError(f"{file} is truncated or damaged. Copy or download it again.")
    # wfdb reads a cut file without complaint, which would turn true beats into false ones.
    if not file.read_bytes().endswith(b"\0\0"):
        raise damaged
    try:
        annotation = wfdb.rdann(str(path), annotator)
    except (ValueError, IndexError):
        raise damaged from None
    return list(zip(annotation.sample.tolist(), annotation.symbol, strict=True))
