"""Wave durations and intervals from delineation."""

import torch
from torch import Tensor, nn

from ecg_torch.detect.waves.delineation import delineate_windows
from ecg_torch.features.beats import Beats


class WaveIntervalFeatures(nn.Module):
    """P, QRS and T durations, then PR and QT intervals, in seconds; 0 where a wave is absent.

    `relative` adds by how much each differs from that of the record's typical beat. Boundaries
    are found by search, so no gradient passes through them.
    """

    def __init__(self, *, relative: bool = False) -> None:
        super().__init__()
        self.relative = relative

    def names(self, width: int) -> list[str]:
        titles = ["P duration", "QRS duration", "T duration", "PR", "QT"]
        return [*titles, *(f"{title} less typical" for title in titles)][:width]

    def forward(self, beats: Beats) -> Tensor:
        own = _durations(beats.waveforms, beats)
        return torch.cat([own, own - _durations(beats.typical, beats)], 1) if self.relative else own


def _durations(waveforms: Tensor, beats: Beats) -> Tensor:
    waves = delineate_windows(
        waveforms.detach(), beats.fs, beats.r_index, beats.rr_before, beats.rr_after
    )
    onsets, offsets = waves[:, 0::3], waves[:, 2::3]
    intervals = torch.stack([onsets[:, 1] - onsets[:, 0], offsets[:, 2] - onsets[:, 1]], dim=1)
    return torch.cat([offsets - onsets, intervals], dim=1).nan_to_num(0).to(waveforms)
