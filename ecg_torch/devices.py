"""Where, and how precisely, to compute."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from ecg_torch.errors import EcgTorchError


def resolve_device(name: str | torch.device) -> torch.device:
    """Return the device called `cpu`, `gpu`, `cuda` or `cuda:N`."""
    try:
        device = torch.device("cuda" if name == "gpu" else name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise EcgTorchError(f"Unknown device {str(name)!r}. Choose from: cpu, cuda, cuda:N.")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise EcgTorchError(
            f"No GPU is available to PyTorch as {device}. Install a CUDA build on a machine that "
            "has one, or run on the CPU (trainer=cpu, --device cpu)."
        )
    return device


@contextmanager
def full_precision() -> Iterator[None]:
    """Suspend autocast. Half precision suits nets, but spoils filters and kernel machines."""
    with ExitStack() as suspended:
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                suspended.enter_context(torch.autocast(kind, enabled=False))
        yield
