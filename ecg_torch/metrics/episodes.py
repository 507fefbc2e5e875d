"""Score episodes of a rhythm by the beat, by time and by the episode, as ANSI/AAMI EC57 does."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad
from torchmetrics import Metric

from ecg_torch.dsp.gaps import true_runs


class EpisodeScores(Metric):
    """Scores of a rhythm by the beat, by time and by the episode.

    An episode counts as found, or as true, if one of the other side overlaps it at all.

    References:
        ANSI/AAMI EC57.
    """

    full_state_update = False
    beats: Tensor
    seconds: Tensor
    episodes: Tensor

    def __init__(self) -> None:
        super().__init__(sync_on_compute=False)  # runs gather their ranks' results themselves
        for name in ("beats", "seconds", "episodes"):
            self.add_state(name, torch.zeros(4, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, found: Tensor, true: Tensor, seconds: Tensor) -> None:
        """Add a record.

        Args:
            found: A `(beats,)` mask of those that were found to lie in an episode.
            true: A mask of those that do.
            seconds: Each beat's interval.
        """
        outcome = 2 * true.long() + found.long()
        self.beats += outcome.bincount(minlength=4)
        self.seconds += outcome.bincount(seconds.double().nan_to_num(), minlength=4)
        self.episodes += self.episodes.new_tensor([*_met(true, found), *_met(found, true)])

    def compute(self) -> dict[str, Any]:
        """Score all records.

        Returns:
            Under `beats`, `duration` and `episodes`: `sensitivity`, `positive_predictivity` and
            `support`, and for the first two `specificity` and `f1`. A ratio with nothing to count
            is None.
        """
        met, true, confirmed, found = self.episodes.tolist()
        return {
            "beats": _rates(self.beats),
            "duration": _rates(self.seconds),
            "episodes": {
                "sensitivity": _share(met, true),
                "positive_predictivity": _share(confirmed, found),
                "support": int(true),
            },
        }


def _met(own: Tensor, other: Tensor) -> tuple[int, int]:
    runs = true_runs(own)
    return int((pad(other.cumsum(dim=0), (1, 0))[runs].diff(dim=1) > 0).sum()), len(runs)


def _rates(counts: Tensor) -> dict[str, Any]:
    true_negative, false, missed, found = counts.tolist()
    return {
        "sensitivity": _share(found, found + missed),
        "specificity": _share(true_negative, true_negative + false),
        "positive_predictivity": _share(found, found + false),
        "f1": _share(2 * found, 2 * found + false + missed),
        "support": round(found + missed),
    }


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None
