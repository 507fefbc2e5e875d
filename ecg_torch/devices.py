"""Where, and how precisely, to compute."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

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


class _ExactProducts:
    """Keeps float32 products from being rounded to TF32 or bfloat16. The switches are global, so
    the first thread to enter turns them off, and the last to leave restores them."""

    def __init__(self) -> None:
        self.lock, self.depth = threading.Lock(), 0
        self.saved: list[tuple[Any, str]] = []

    def __enter__(self) -> None:
        backends: Any = torch.backends
        with self.lock:
            if not self.depth:
                switches = [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn]
                switches += [backends.mkldnn.matmul, backends.mkldnn.conv]
                settings = ((switch, switch.fp32_precision) for switch in switches)
                self.saved = [pair for pair in settings if pair[1] in ("tf32", "bf16")]
                for switch, _ in self.saved:
                    switch.fp32_precision = "ieee"
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            for switch, setting in () if self.depth else self.saved:
                switch.fp32_precision = setting


_EXACT_PRODUCTS = _ExactProducts()


def exact_products() -> AbstractContextManager[None]:
    """Suspend TF32 alone, also for backward passes."""
    return _EXACT_PRODUCTS


@contextmanager
def full_precision() -> Iterator[None]:
    """Suspend autocast and TF32. Fewer bits suit nets, but spoil filters and kernel machines."""
    with ExitStack() as suspended:
        if not torch.compiler.is_compiling():
            suspended.enter_context(_EXACT_PRODUCTS)
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                suspended.enter_context(torch.autocast(kind, enabled=False))
        yield
