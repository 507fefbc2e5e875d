"""Let an extractor of beats describe whole recordings."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.features.beats import RR_CONTEXT, Beats
from ecg_torch.features.recordings.batch import RecordingExtractor, Recordings


class EachLead(RecordingExtractor):
    """Gives an extractor of beats the median beat of each lead, in mV, at the usual interval.

    Args:
        extractor: A module from `Beats` to `(beats, features)`.
        window: The seconds before R and after it.
    """

    def __init__(self, extractor: nn.Module, *, window: Sequence[float] = (0.3, 0.5)) -> None:
        super().__init__()
        if getattr(extractor, "whole_record", False):
            raise EcgTorchError(
                f"{type(extractor).__name__} compares the beats of a record, so it cannot describe "
                "a median beat. Leave it out. The network for whole recordings is features=ptbxl."
            )
        self.extractor, (self.before, self.after) = extractor, window
        if hasattr(extractor, "fit"):
            self.fit = self._fit

    def forward(self, recordings: Recordings) -> Tensor:
        return self.extractor(self._beats(recordings)).unflatten(0, (len(recordings), -1))

    def _fit(self, recordings: Recordings, labels: Tensor) -> None:
        own = labels.repeat_interleave(len(recordings.leads), dim=0)
        self.extractor.fit(self._beats(recordings), own)  # type: ignore[operator]

    def _beats(self, recordings: Recordings) -> Beats:
        span = recordings.span(-self.before, self.after)
        waveforms = recordings.median_beats[..., span].flatten(0, 1)
        usual = torch.stack([rr.nanmedian() for rr in recordings.rr])
        usual = usual.repeat_interleave(len(recordings.leads))
        rr, r_index = usual[:, None].expand(-1, 2 * RR_CONTEXT), recordings.r_index - span.start
        return Beats(waveforms, rr, waveforms, usual, recordings.fs, r_index)
