"""Where tasks that were written for release 0.2 find `Run` and `Outcome`."""

from ecg_torch.training.runs.run import Outcome, Run

__all__ = ["Outcome", "Run"]
