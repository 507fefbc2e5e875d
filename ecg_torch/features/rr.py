"""RR intervals and their ratios."""

import torch
from torch import Tensor, nn

from ecg_torch.features.beats import RR_CONTEXT, Beats

_NEAR = 5


class RRFeatures(nn.Module):
    """Logarithms of four intervals (before, after, local mean, record mean) and of six ratios,
    and how irregular the surrounding rhythm is. `absolute=False` leaves the four out."""

    def __init__(self, *, absolute: bool = True) -> None:
        super().__init__()
        self.absolute = absolute

    def forward(self, beats: Beats) -> Tensor:
        intervals = beats.rr.log()
        previous, before, after = intervals[:, RR_CONTEXT - 2 : RR_CONTEXT + 1].unbind(1)
        local = beats.rr[:, RR_CONTEXT - _NEAR : RR_CONTEXT + _NEAR].mean(dim=1).log()
        record = beats.record_rr.log()
        irregularity = (intervals.diff(dim=1).abs().median(dim=1).values + 0.02).log()
        ratios = [before - other for other in (previous, after, local, record)]
        features = [*ratios, after - local, after - record, irregularity]
        return torch.stack(
            [before, after, local, record, *features][0 if self.absolute else 4 :], 1
        )
