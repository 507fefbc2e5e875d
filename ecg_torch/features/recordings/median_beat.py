"""The samples of each lead's median beat."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import avg_pool1d

from ecg_torch.features.recordings.batch import RecordingExtractor, Recordings

_KNEE_MV = 0.2  # larger values are compressed, so that the QRS does not drown the ST segment
_STEP_S = 0.01


class MedianBeatFeatures(RecordingExtractor):
    """The median beat of each lead, with a value for every 10 ms.

    Args:
        window: The seconds before R and after it.
    """

    def __init__(self, *, window: Sequence[float] = (0.26, 0.46)) -> None:
        super().__init__()
        self.before, self.after = window

    def forward(self, recordings: Recordings) -> Tensor:
        beats = recordings.median_beats[..., recordings.span(-self.before, self.after)]
        return (avg_pool1d(beats, max(1, round(_STEP_S * recordings.fs))) / _KNEE_MV).asinh()
