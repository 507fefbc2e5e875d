"""Episodes that follow from the labels of beats: runs, bigeminy, trigeminy and pacing."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.moving import moving_max
from ecg_torch.pipelines.ecg.result import Episode

_RUNS = {"V": "ventricular_run", "S": "supraventricular_run", "Q": "paced"}
_PERIODS = {2: "bigeminy", 3: "trigeminy"}
_FEWEST = 3  # beats of a run, or ectopic beats of a pattern
_LEAD_S, _TAIL_S = 0.1, 0.1  # so that an episode holds its first and last complex whole


def find_patterns(labels: Sequence[str], times: Tensor, intervals: Tensor) -> list[Episode]:
    """`intervals` precede the beats, and are NaN after a skipped stretch, which ends an episode.

    Bigeminy and trigeminy are of V or of S beats.
    """
    codes = torch.tensor(list(map(ord, labels)), dtype=torch.uint8, device="cpu")
    is_joined, episodes = intervals.isfinite(), []
    for label, kind in _RUNS.items():
        runs = _matches(codes, is_joined, label * _FEWEST)
        episodes += as_episodes(runs, times, intervals, kind)
    # A pacemaker's beats take the place of normal ones.
    codes = codes.masked_fill(codes == ord("Q"), ord("N"))
    for period, kind in _PERIODS.items():
        patterns = (("N" * (period - 1)).join(label * _FEWEST) for label in "VS")
        inside = torch.stack([_matches(codes, is_joined, each) for each in patterns]).any(dim=0)
        episodes += as_episodes(inside, times, intervals, kind)
    return episodes


def as_episodes(inside: Tensor, times: Tensor, intervals: Tensor, kind: str) -> list[Episode]:
    """Each unbroken run of the beats that are `inside`, from before its first to after its last."""
    goes_on = inside & pad(inside, (1, 0))[:-1] & intervals.isfinite()
    first, last = inside & ~goes_on, inside & ~pad(goes_on, (0, 1))[1:]
    spans = zip(times[first].tolist(), times[last].tolist(), strict=True)
    return [
        Episode(start - _LEAD_S if not 0 <= start < _LEAD_S else 0.0, end + _TAIL_S, kind)
        for start, end in spans
        if end > start
    ]


def _matches(codes: Tensor, is_joined: Tensor, pattern: str) -> Tensor:
    """The beats that are part of an unbroken occurrence of the pattern of labels."""
    length = len(pattern)
    if len(codes) < length:
        return torch.zeros_like(is_joined)
    starts = (codes.unfold(0, length, 1) == codes.new_tensor(list(map(ord, pattern)))).all(dim=1)
    starts &= is_joined[1:].unfold(0, length - 1, 1).all(dim=1)
    centred = pad(starts, (length // 2, length // 2))  # every pattern's length is odd
    return moving_max(centred.float(), length) > 0
