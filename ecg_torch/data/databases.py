"""Find a database on disk, and download it if need be."""

import os
import warnings
from pathlib import Path

from platformdirs import user_cache_path

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.download import UnavailableError, download_database, is_offline
from ecg_torch.errors import EcgTorchError, check_choice


def data_home() -> Path:
    """The folder that holds one folder a database: `$ECG_TORCH_DATA`, or the user's cache."""
    return Path(os.getenv("ECG_TORCH_DATA") or user_cache_path("ecg_torch")).expanduser()


def locate_database(name: str, root: str | Path | None = None) -> Path | None:
    """Return the database's folder, or None if it is neither there nor downloadable.

    A `root` is the database's own folder, or the one above it, and never falls back.
    """
    if root is not None:
        given = Path(root).expanduser()
        if not given.is_dir():
            raise EcgTorchError(f"data.root={given} is not a folder. Correct it, or leave it out.")
        return given / name if name != "folder" and (given / name).is_dir() else given
    check_choice("database", name, DATABASES)
    folder = data_home() / name
    if folder.is_dir() and any(folder.iterdir()):
        return folder
    if is_offline():
        return None
    try:
        download_database(name, folder)
    except (UnavailableError, OSError) as error:
        warnings.warn(f"Going on with simulated data in place of {name}. {error}", stacklevel=2)
        return None
    return folder
