"""The command line."""

from ecg_torch.cli.main import main

__all__ = ["main"]
