"""Where tasks that were written for release 0.2 find `TASKS` and `Settings`."""

from ecg_torch.training.runs.schema import TASKS, Settings

__all__ = ["TASKS", "Settings"]
