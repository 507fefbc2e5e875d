"""Files of tensors and plain data: written atomically, read without running code."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import torch

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.atomic import atomic_write


def save_tensors(content: dict[str, Any], path: str | Path) -> None:
    # Through memory, because torch.save reports a full disk as an opaque RuntimeError.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with atomic_write(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def load_tensors(path: str | Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            # torch.load does not look at the checksums.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise EcgTorchError(
            f"{path} holds Python objects, so ecg_torch did not write it and will not load it. "
            "Pass a run folder's model.ckpt."
        ) from None
    except (zipfile.BadZipFile, RuntimeError, EOFError, ValueError):
        raise EcgTorchError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or train anew."
        ) from None
