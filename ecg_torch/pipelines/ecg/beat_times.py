"""Analyse beat times that come without a signal, as from a chest strap or another detector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.intervals import (
    AF,
    BEAT_CLASSES,
    ENOUGH_BEATS,
    IntervalNetwork,
    beats_in_episodes,
)
from ecg_torch.devices import full_precision
from ecg_torch.dsp.ragged import Padding
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.measures.hrv import HeartRateVariability
from ecg_torch.pipelines.ecg.measures.summary import summarise
from ecg_torch.pipelines.ecg.result import Episode
from ecg_torch.pipelines.ecg.table import BeatTable, beat_rows, join_columns, split_column
from ecg_torch.shipped import like, load_shipped

_GAP_S = 10.0  # a longer interval is taken for a hole in the recording
_FEWEST_INTERVALS = 8  # in which AF is sought
_USUAL_RR_S = (0.2, 3.0)  # the median of a human heart's
_CHUNK, _MARGIN = 50_000, 128  # beats that the network reads at once, and its reach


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
        table = BeatTable(times.numpy(), intervals_of(times).isnan().numpy(), np.inf)
        [table] = with_interval_verdicts([table], self)
        known, burden, warnings = int((~table.after_gap).sum()), None, []
        if gaps := max(0, len(table) - 1) - known:
            warnings.append(
                f"{gaps} interval{'s' * (gaps > 1)} of more than {_GAP_S:.0f} s counted as lost "
                "data. Beat times cannot tell that from asystole."
            )
        if known < _FEWEST_INTERVALS:
            warnings.append(f"AF was not sought, since that needs {_FEWEST_INTERVALS} intervals.")
        else:
            table = replace(table, in_af=table.seems_af)
            burden = float(np.nansum(table.rr[table.in_af]) / np.nansum(table.rr))
            if known < ENOUGH_BEATS:
                warnings.append(f"{known} intervals tell little about AF, either way.")
        [found] = summarise([table])
        assert found.hrv is not None
        return BeatTimesAnalysis(
            times, found.heart_rate, burden, found.episodes, (*warnings, *found.warnings), found.hrv
        )

    def in_af(self, intervals: Tensor) -> Tensor:
        """Find atrial fibrillation.

        Args:
            intervals: The `(beats,)` seconds before each beat, NaN where unknown.

        Returns:
            A `(beats,)` mask.
        """
        chance = self.logits(intervals)[:, AF].sigmoid()
        return beats_in_episodes(chance, self.network.thresholds["af_switch"])

    def logits(self, intervals: Tensor) -> Tensor:
        """Run the network.

        Args:
            intervals: The `(beats,)` seconds before each beat, NaN where unknown.

        Returns:
            For each beat the log-odds of fibrillation, then the logits of the beat classes.
        """
        return _logits(like(self.network, intervals), intervals[None])[0]


def with_interval_verdicts(
    tables: Sequence[BeatTable], analyzer: IntervalAnalyzer
) -> list[BeatTable]:
    """Add which beats seem normal, and which in fibrillation, by their intervals alone."""
    network, weight = analyzer.network, next(analyzer.parameters())
    rr = join_columns([table.rr * table.speed for table in tables]).to(weight)
    is_normal = in_af = rr.bool()
    if len(rr):
        padding = Padding.of(beat_rows(tables).to(rr.device), len(tables))
        logits = _logits(network, padding.pad(rr, torch.nan), padding.counts)
        chance = logits[..., AF].sigmoid().where(padding.is_filled, 0.5)
        in_af = padding.unpad(beats_in_episodes(chance, network.thresholds["af_switch"]))
        normal = padding.unpad(logits)[:, BEAT_CLASSES].softmax(dim=1)[:, 0]
        is_normal = normal > network.thresholds["normal"]
    columns = zip(tables, *(split_column(x, tables) for x in (is_normal, in_af)), strict=True)
    return [replace(table, seems_normal=one, seems_af=other) for table, one, other in columns]


@torch.no_grad()
@full_precision()
def _logits(network: IntervalNetwork, intervals: Tensor, counts: Tensor | None = None) -> Tensor:
    """The network's, in chunks, since days of beats would fill the memory."""
    parts = []
    for start in range(0, intervals.shape[1], _CHUNK):
        origin = max(0, start - _MARGIN)
        read = intervals[:, origin : start + _CHUNK + _MARGIN]
        found = network(read, None if counts is None else counts - origin)
        parts.append(found[:, start - origin :][:, :_CHUNK])
    return torch.cat(parts, dim=1)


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
