"""Wave durations and intervals from delineation."""

import torch
from torch import Tensor

from ecg_torch.detect.waves.delineation import WAVE_POINTS, delineate_windows
from ecg_torch.features.beats import Beats
from ecg_torch.features.extractor import Extractor

_R = WAVE_POINTS.index("qrs_peak")


class WaveIntervalFeatures(Extractor):
    """P, QRS and T durations, then PR and QT intervals, in seconds; 0 where a wave is absent.

    Boundaries are found by the rules of `delineate`, so no gradient passes through them.

    Args:
        relative: Adds by how much each differs from that of the record's typical beat.
        points: Adds the times from R to the waves' onsets, peaks and offsets, in both beats.
    """

    def __init__(self, *, relative: bool = False, points: bool = False) -> None:
        super().__init__()
        self.relative = relative
        self.points = points

    def names(self, width: int) -> list[str]:
        titles = ["P duration", "QRS duration", "T duration", "PR", "QT"]
        titles += [f"{title} less typical" for title in titles if self.relative]
        points = [name for name in WAVE_POINTS if name != WAVE_POINTS[_R]]
        return [*titles, *points, *(f"typical {name}" for name in points)][:width]

    def forward(self, beats: Beats) -> Tensor:
        sources = (beats.waveforms, beats.typical)[: 1 + (self.relative or self.points)]
        context = (beats.fs, beats.r_index, beats.rr_before, beats.rr_after)
        waves = [delineate_windows(source.detach(), *context) for source in sources]
        columns = [_durations(waves[0])]
        if self.relative:
            columns.append(columns[0] - _durations(waves[1]))
        if self.points:
            columns += [part for times in waves for part in (times[:, :_R], times[:, _R + 1 :])]
        return torch.cat(columns, dim=1).nan_to_num(0).to(beats.waveforms)


def _durations(waves: Tensor) -> Tensor:
    onsets, offsets = waves[:, 0::3], waves[:, 2::3]
    intervals = torch.stack([onsets[:, 1] - onsets[:, 0], offsets[:, 2] - onsets[:, 1]], dim=1)
    return torch.cat([offsets - onsets, intervals], dim=1).nan_to_num(0)
