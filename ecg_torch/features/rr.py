"""RR intervals and their ratios."""

import torch
from torch import Tensor

from ecg_torch.features.beats import RR_CONTEXT, Beats
from ecg_torch.features.extractor import Extractor

_NEAR = 5
_NEIGHBOURS = (-3, -2, -1, 2, 3)  # counted from the interval before the beat


class RRFeatures(Extractor):
    """Logarithms of RR intervals and of six ratios, and how irregular the surrounding rhythm is.

    Args:
        absolute: False leaves out the four intervals: before, after, local mean and record mean.
        neighbours: Adds five more intervals around the beat, and five quantiles of the 32 around
            it.
    """

    def __init__(self, *, absolute: bool = True, neighbours: bool = False) -> None:
        super().__init__()
        self.absolute = absolute
        self.neighbours = neighbours

    def names(self, width: int) -> list[str]:
        titles = ["RR before", "RR after", "local RR", "record RR"] * self.absolute
        titles += [f"before / {other}" for other in ("previous", "after", "local", "record")]
        titles += ["after / local", "after / record", "irregularity"]
        titles += [f"RR {place:+}" for place in _NEIGHBOURS]
        return [*titles, *(f"RR quantile {number}" for number in range(1, 6))][:width]

    def forward(self, beats: Beats) -> Tensor:
        intervals = beats.rr.log()
        previous, before, after = intervals[:, RR_CONTEXT - 2 : RR_CONTEXT + 1].unbind(1)
        local = beats.rr[:, RR_CONTEXT - _NEAR : RR_CONTEXT + _NEAR].mean(dim=1).log()
        record = beats.record_rr.log()
        irregularity = (intervals.diff(dim=1).abs().median(dim=1).values + 0.02).log()
        ratios = [before - other for other in (previous, after, local, record)]
        features = [*ratios, after - local, after - record, irregularity]
        if self.neighbours:
            features += [intervals[:, RR_CONTEXT - 1 + place] for place in _NEIGHBOURS]
            features += intervals.sort(dim=1).values[:, 1::7].unbind(1)
        return torch.stack(
            [before, after, local, record, *features][0 if self.absolute else 4 :], 1
        )
