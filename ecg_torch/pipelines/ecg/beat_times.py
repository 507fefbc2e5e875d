"""Analyse beat times that come without a signal, as from a chest strap or another detector."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.quality.signal_quality import PAUSE_S
from ecg_torch.detect.rhythm.intervals import AF, ENOUGH_BEATS, IntervalNetwork, beats_in_af
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.measures.hrv import HeartRateVariability, measure_hrv
from ecg_torch.pipelines.ecg.measures.normal_beats import by_intervals, nn_intervals
from ecg_torch.pipelines.ecg.measures.patterns import as_episodes
from ecg_torch.pipelines.ecg.result import Episode
from ecg_torch.shipped import like, load_shipped

_GAP_S = 10.0  # a longer interval is taken for a hole in the recording
_FEWEST_BEATS = 8
_USUAL_RR_S = (0.2, 3.0)
_CHUNK, _MARGIN = 50_000, 128  # beats


@dataclass(frozen=True)
class BeatTimesAnalysis:
    """What beat times alone tell.

    Attributes:
        time_s: The `(beats,)` times in seconds.
        heart_rate: The mean in beats a minute; None if there are too few beats.
        af_burden: The share of the time in atrial fibrillation; likewise.
        episodes: Of the kinds `af` and `pause`, in order of time.
        warnings: What to know before trusting the rest.
        hrv: The heart-rate variability, without the beats that the intervals show to be ectopic or
            missed.
    """

    time_s: Tensor
    heart_rate: float | None
    af_burden: float | None
    episodes: tuple[Episode, ...]
    warnings: tuple[str, ...]
    hrv: HeartRateVariability

    def episodes_of(self, kind: str) -> list[Episode]:
        """Pick the episodes of a kind.

        Args:
            kind: As in `Episode`.

        Returns:
            Those episodes, in order of time.
        """
        return [episode for episode in self.episodes if episode.kind == kind]


class IntervalAnalyzer(nn.Module):
    """What `analyze_beats` runs: a network that reads RR intervals alone.

    Args:
        network: By default the shipped one.
    """

    def __init__(self, network: IntervalNetwork | None = None) -> None:
        super().__init__()
        self.network = network or load_shipped("af", IntervalNetwork)

    def forward(self, times_s: Any) -> BeatTimesAnalysis:
        """Analyse beat times.

        Args:
            times_s: `(beats,)` rising times in seconds.

        Returns:
            The rate, episodes, variability and warnings.
        """
        times = _checked(times_s)
        intervals = intervals_of(times)
        known, warnings = intervals[intervals.isfinite()], []
        if gaps := max(0, len(times) - 1) - len(known):
            warnings.append(
                f"{gaps} interval{'s' * (gaps > 1)} of more than {_GAP_S:.0f} s counted as lost "
                "data. Beat times cannot tell that from asystole."
            )
        pauses = (intervals > PAUSE_S).nonzero()[:, 0].tolist()
        episodes = [Episode(float(times[at - 1]), float(times[at]), "pause") for at in pauses]
        rate, burden = 60 / float(known.mean()) if len(known) > 1 else None, None
        is_normal, in_af = by_intervals(self, intervals)
        if len(known) < _FEWEST_BEATS:
            warnings.append(f"AF was not sought, since that needs {_FEWEST_BEATS} intervals.")
        else:
            found = as_episodes(in_af, times, intervals, "af")
            episodes, burden = episodes + found, float(intervals[in_af].nansum() / known.sum())
            if len(known) < ENOUGH_BEATS:
                warnings.append(f"{len(known)} intervals tell little about AF, either way.")
        hrv = measure_hrv(times, nn_intervals(intervals, is_normal & ~in_af))
        return BeatTimesAnalysis(times, rate, burden, tuple(sorted(episodes)), tuple(warnings), hrv)

    def in_af(self, intervals: Tensor) -> Tensor:
        """Find atrial fibrillation.

        Args:
            intervals: The `(beats,)` seconds before each beat, NaN where unknown.

        Returns:
            A `(beats,)` mask.
        """
        return beats_in_af(self.logits(intervals)[:, AF].sigmoid())

    @torch.no_grad()
    @full_precision()
    def logits(self, intervals: Tensor) -> Tensor:
        """Run the network.

        Args:
            intervals: The `(beats,)` seconds before each beat, NaN where unknown.

        Returns:
            For each beat the log-odds of fibrillation, then the logits of the beat classes.
        """
        network, parts = like(self.network, intervals), []
        for start in range(0, len(intervals), _CHUNK):
            origin = max(0, start - _MARGIN)
            found = network(intervals[None, origin : start + _CHUNK + _MARGIN])[0]
            parts.append(found[start - origin :][:_CHUNK])
        return torch.cat(parts)


def intervals_of(times: Tensor) -> Tensor:
    """The interval before each beat; NaN for the first, and after a hole."""
    intervals = pad(times.diff(), (1, 0), value=torch.nan)[: len(times)]
    return intervals.masked_fill(intervals > _GAP_S, torch.nan)


def _checked(times_s: Any) -> Tensor:
    try:
        values = (
            times_s.detach().cpu()
            if isinstance(times_s, Tensor)
            else np.array(times_s, dtype=float)
        )
        times = torch.as_tensor(values, dtype=torch.float64, device="cpu")
    except (TypeError, ValueError, RuntimeError):
        times = None
    if times is None or times.ndim != 1 or not times.isfinite().all():
        raise EcgTorchError("Pass one list or array of beat times in seconds, without NaN.")
    if len(late := (times.diff() <= 0).nonzero()[:, 0]):
        raise EcgTorchError(
            f"Beat times must rise, but {float(times[late[0] + 1]):g} follows "
            f"{float(times[late[0]]):g}. If these are RR intervals, pass their cumulative sum."
        )
    if len(times) > 2 and not _USUAL_RR_S[0] <= (usual := times.diff().median()) <= _USUAL_RR_S[1]:
        raise EcgTorchError(
            f"The median interval is {float(usual):g} s, which is no human heart's. Pass times in "
            "seconds: divide milliseconds by 1000, and samples by their rate."
        )
    return times
