"""The largest recordings that are read. Anything beyond is refused before it is allocated."""

from pathlib import Path

from ecg_torch.errors import EcgTorchError

MAX_CHANNELS = 512
MAX_DAYS = 31
MAX_SAMPLES = 2**32
MAX_RATE = 50_000
MAX_TEXT_BYTES = 64 * 2**30
MAX_LOADED_VALUES = 2**29  # in formats that are loaded whole
MAX_DOCUMENT_BYTES = 2**29  # of XML, or of text with a recording in a row or cell
MAX_SHEET_CELLS = 2**25
MAX_PACKING, _PACKED_FREELY = 200, 2**27
MAX_TABLE_BYTES = 64 * 2**20
MAX_AUDIO_RATE = 384_000
MAX_AUDIO_SECONDS = 3600


def check_limit(path: Path, amount: float, limit: int, unit: str, fix: str = "Split it.") -> None:
    if amount > limit:
        shown = f"{amount:,.0f}" if amount >= 100 else f"{amount:.1f}"
        raise EcgTorchError(f"{path} has {shown} {unit}, above the limit of {limit:,}. {fix}")


def check_packing(path: Path, packed: int, unpacked: int) -> None:
    """No recording packs so well, and such a file could fill the disk."""
    if unpacked > max(_PACKED_FREELY, MAX_PACKING * packed):
        raise EcgTorchError(
            f"{path} unpacks to over {MAX_PACKING} times its size, which is the limit. If it is a "
            "recording, unpack it yourself."
        )


def check_channels(path: Path, count: int) -> None:
    check_limit(path, count, MAX_CHANNELS, "channels", "Save the ECG alone, one lead a column.")


def check_length(path: Path, n_samples: float, fs: float | None = None) -> None:
    check_limit(path, n_samples, MAX_SAMPLES, "samples a lead")
    if fs is not None:
        check_limit(path, fs, MAX_RATE, "samples a second", "Check the rate, or resample it.")
        fix = f"Check its rate of {fs:g} Hz, or split it."
        check_limit(path, n_samples / fs / 86400, MAX_DAYS, "days of signal", fix)
