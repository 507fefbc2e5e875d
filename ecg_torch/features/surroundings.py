"""The setting that a beat occurs in."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from ecg_torch.dsp.windows import neighbourhoods
from ecg_torch.features.beats import RR_CONTEXT, Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import centred

_STEP_SECONDS = 0.022  # a P wave is averaged over such steps, and the typical beat over two
_P_SPAN = (-0.3, -0.056)  # seconds from R
_P_GAIN = 20  # brings a P wave to where asinh starts to compress


class SurroundingsFeatures(Extractor):
    """The record's typical beat, the mean P wave of nine neighbours, and the intervals around.

    These are absolute, and largely identify the patient and the rhythm. They help where patients
    are on both sides of a split; do not use them for new patients.
    """

    whole_record = True

    def names(self, width: int) -> list[str]:
        intervals = [f"RR {place:+}" for place in range(-3, 4)]
        intervals += [f"RR quantile {number}" for number in range(1, 6)]
        return [f"typical beat or P wave {at}" for at in range(width - len(intervals))] + intervals

    def forward(self, beats: Beats) -> Tensor:
        step = max(1, round(_STEP_SECONDS * beats.fs))
        typical = avg_pool1d(beats.typical[:, None], 2 * step)[:, 0]
        p_waves = centred(avg_pool1d(beats.waveforms[:, None, beats.span(*_P_SPAN)], step)[:, 0])
        mean_p = (_P_GAIN * neighbourhoods(p_waves, 4).mean(dim=2)).asinh()
        nearest = beats.rr[:, RR_CONTEXT - 4 : RR_CONTEXT + 3]
        quantiles = beats.rr.sort(dim=1).values[:, 1::7]
        return torch.cat([typical, mean_p, nearest.log(), quantiles.log()], dim=1)
