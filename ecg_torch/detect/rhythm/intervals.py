"""What the intervals between beats tell, without the signal: fibrillation, and early beats."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.two_states import likeliest_path
from ecg_torch.dsp.moving import moving_median
from ecg_torch.learn.dilated import DilatedStack

# For each beat: the log-odds of atrial fibrillation, then logits for N, S and V.
AF, BEAT_CLASSES, N_OUTPUTS = 0, slice(1, 4), 4
N_INTERVAL_FEATURES = 12
ENOUGH_BEATS = 30  # to tell fibrillation by intervals alone
_WIDTH, _DILATIONS = 48, (1, 1, 2, 4, 8, 16, 32, 3, 1)
_RR_RANGE, _DEFAULT_RR = (0.1, 4.0), 0.8
_SWITCH, _MEMORY_DOUBLINGS = 4.0, 7  # a beat's evidence is at most 1


class IntervalNetwork(nn.Module):
    """Maps `(series, beats)` intervals in seconds to `(series, beats, N_OUTPUTS)` logits.

    An interval precedes its beat, and is NaN if unknown.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stack = DilatedStack(N_INTERVAL_FEATURES, _WIDTH, _DILATIONS)
        self.head = nn.Linear(_WIDTH, N_OUTPUTS, device="cpu")

    def forward(self, intervals: Tensor) -> Tensor:
        return self.head(self.stack(interval_features(intervals)))


def interval_features(intervals: Tensor) -> Tensor:
    """`(series, beats, N_INTERVAL_FEATURES)`: each interval against those before and around it."""
    known = intervals.isfinite()
    around = pad(intervals, (8, 8), value=torch.nan).unfold(1, 17, 1).nanmedian(dim=2).values
    around = around.nan_to_num(_DEFAULT_RR).clamp(*_RR_RANGE).log()
    rr = intervals.clamp(*_RR_RANGE).log().where(known, around)
    earlier = pad(rr[:, None], (4, 1), "replicate")[:, 0].unfold(1, 6, 1)
    steps = (12 * (rr[..., None] - earlier[..., [3, 2, 1, 0]])).asinh()
    pair = torch.logaddexp(rr, earlier[..., 5]) - around - 0.693  # a compensatory pause gives 0
    levels = torch.stack([rr - around, rr - moving_median(around, 49), pair], dim=2)
    columns = [steps, steps[..., :3].abs() - 0.7, (8 * levels).asinh(), 2 * rr[..., None] + 0.5]
    return torch.cat([*columns, torch.ones_like(rr)[..., None]], dim=2) * known[..., None]


def beats_in_af(chance: Tensor) -> Tensor:
    """Which beats lie in episodes, given each one's `(beats,)` chance of atrial fibrillation."""
    return likeliest_path(2 * chance - 1, _SWITCH, _MEMORY_DOUBLINGS, free_ends=True)
