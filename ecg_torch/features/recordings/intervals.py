"""The durations of a recording's waves, and the timing of its beats."""

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ecg_torch.features.recordings.batch import RecordingExtractor, Recordings

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_LEAST_STEP = 0.005  # of the usual interval; smaller changes are the detector's jitter


class IntervalFeatures(RecordingExtractor):
    """The median beat's PR, QRS, QT and Fridericia's QTc, the durations of P and T, the time from
    the peak of T to its end, whether there is a P wave, and the usual RR interval."""

    def forward(self, recordings: Recordings) -> Tensor:
        p_on, _, p_off, q_on, _, j, t_on, t_peak, t_off = recordings.waves.unbind(1)
        usual, qt = _padded(recordings).nanmedian(dim=1).values, t_off - q_on
        spans = [q_on - p_on, j - q_on, qt, qt / usual ** (1 / 3), p_off - p_on, t_off - t_on]
        return torch.stack([*spans, t_off - t_peak, p_on.isfinite().to(qt), usual], dim=1)


class VariabilityFeatures(RecordingExtractor):
    """The logarithms of the measures of heart-rate variability; and of quantiles of all RR
    intervals and of their changes, which tell of ectopic beats and fibrillation too."""

    def forward(self, recordings: Recordings) -> Tensor:
        rr = _padded(recordings)
        quantiles, usual = rr.new_tensor(_QUANTILES), rr.nanmedian(dim=1, keepdim=True).values
        spread = (rr / usual).nanquantile(quantiles[[0, 1, 3, 4]], dim=1).T
        steps = (rr.diff().abs() / usual).nanquantile(quantiles, dim=1).T + _LEAST_STEP
        hrv = torch.stack(list(recordings.hrv.values()), dim=1).log1p()
        return torch.cat([hrv, spread.log(), steps.log()], dim=1)


def _padded(recordings: Recordings) -> Tensor:
    return pad_sequence(list(recordings.rr), batch_first=True, padding_value=torch.nan)
