"""What the intervals between beats tell, without the signal: fibrillation, and early beats."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.two_states import likeliest_path
from ecg_torch.dsp.moving import moving_median
from ecg_torch.dsp.ragged import hold_last, is_filled
from ecg_torch.learn.dilated import DilatedStack
from ecg_torch.learn.thresholds import Thresholds

# For each beat: the log-odds of atrial fibrillation, then logits for N, S and V.
AF, BEAT_CLASSES, N_OUTPUTS = 0, slice(1, 4), 4
N_INTERVAL_FEATURES = 12
ENOUGH_BEATS = 30  # to tell fibrillation by intervals alone
DEFAULT_RR_S = 0.8  # where none is known
_WIDTH, _DILATIONS = 48, (1, 1, 2, 4, 8, 16, 32, 3, 1)
_MEMORY_DOUBLINGS = 7  # the evidence for AF is kept for 2 ** 7 beats

# The shipped weights were fitted to features with these numbers, so a change needs a new fit.
_RR_RANGE_S = (0.1, 4.0)
_NEAR_BEATS, _FAR_BEATS = 17, 49  # of the two running medians that an interval is set against
_STEP_GAIN, _LEVEL_GAIN = 12, 8  # bring changes of 8% and 12% to 1, beyond which asinh flattens
_USUAL_STEP = 0.7  # centres the sizes of the steps
_LOG_TWO = 0.693


class IntervalNetwork(nn.Module):
    """Maps `(series, beats)` intervals in seconds to `(series, beats, N_OUTPUTS)` logits.

    An interval precedes its beat, and is NaN if unknown. If the series are of unlike lengths,
    `counts` gives those, and the rest is NaN.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stack = DilatedStack(N_INTERVAL_FEATURES, _WIDTH, _DILATIONS)
        self.head = nn.Linear(_WIDTH, N_OUTPUTS, device="cpu")
        self.thresholds = Thresholds(
            af_switch=4.0,  # as in `beats_in_episodes`
            normal=0.4,  # the chance over which a beat counts as normal
        )

    def forward(self, intervals: Tensor, counts: Tensor | None = None) -> Tensor:
        is_beat = None if counts is None else is_filled(counts, intervals.shape[1])
        return self.head(self.stack(interval_features(intervals, counts), is_beat))


def interval_features(intervals: Tensor, counts: Tensor | None = None) -> Tensor:
    """`(series, beats, N_INTERVAL_FEATURES)`: each interval against those before and around it."""
    known = intervals.isfinite()
    around = pad(intervals, (_NEAR_BEATS // 2,) * 2, value=torch.nan).unfold(1, _NEAR_BEATS, 1)
    around = around.nanmedian(dim=2).values.nan_to_num(DEFAULT_RR_S).clamp(*_RR_RANGE_S).log()
    rr = intervals.clamp(*_RR_RANGE_S).log().where(known, around)
    if counts is not None:
        rr, around = hold_last(rr, counts), hold_last(around, counts)
    *earlier, _, following = pad(rr[:, None], (4, 1), "replicate")[:, 0].unfold(1, 6, 1).unbind(2)
    steps = (_STEP_GAIN * (rr[..., None] - torch.stack(earlier[::-1], dim=2))).asinh()
    pair = torch.logaddexp(rr, following) - around - _LOG_TWO  # a compensatory pause gives 0
    levels = torch.stack([rr - around, rr - moving_median(around, _FAR_BEATS), pair], dim=2)
    rate = 2 * rr[..., None] + 0.5  # about 0 at 75 a minute
    columns = [steps, steps[..., :3].abs() - _USUAL_STEP, (_LEVEL_GAIN * levels).asinh(), rate]
    return torch.cat([*columns, torch.ones_like(rate)], dim=2) * known[..., None]


def beats_in_episodes(chance: Tensor, switch: float) -> Tensor:
    """Which beats lie in episodes, given each one's `(..., beats)` chance of a rhythm.

    The start or end of an episode needs as much evidence as `switch` certain beats give.
    """
    return likeliest_path(2 * chance - 1, switch, _MEMORY_DOUBLINGS, free_ends=True)
