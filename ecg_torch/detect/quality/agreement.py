"""Tell whether the leads of a recording show one heart."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.framing import RATE
from ecg_torch.detect.qrs.fusion import SAME_BEAT_S
from ecg_torch.detect.qrs.template import LeadEvidence
from ecg_torch.dsp.ragged import ROW, in_each_lead, join_positions, split_positions, sum_by_row

_SURE_LOGIT = 3.0  # of the beats that are compared
_IN_STEP_S = 0.02  # that the lag behind another lead may change from one beat to the next
_BEATING_S = 2.0  # a lead has a say where it has such a beat this near on both sides
# Leads of two hearts share about a third of their beats by chance, and those of one nearly all.
_LEAST_SHARED, _FEWEST_COMPARED = 0.6, 12


def compare_leads(found: LeadEvidence, leads: int) -> tuple[Tensor, Tensor]:
    """By recording: how often another lead shows a lead's beat too, and how often it could."""
    sure, recordings = found.peaks[found.logits > _SURE_LOGIT], len(found.shape) // leads
    sure = sure if leads > 1 else sure[:0]  # one lead has nothing to be compared with
    row, sample = split_positions(sure)
    beats = join_positions(row // leads, sample)
    asked, padded = in_each_lead(beats, leads), pad(sure, (1, 1), value=-ROW)
    following = torch.searchsorted(sure, asked)
    distances = (padded[torch.stack([following, following + 1])] - asked).abs()
    is_shared = distances.amin(dim=0) <= SAME_BEAT_S * RATE
    # A lead that takes a pacing spike or a pulse wave for the beat keeps step at a distance.
    is_shared[:, 1:] |= distances.diff().abs().amin(dim=0) <= _IN_STEP_S * RATE
    has_a_say = is_shared | (distances.amax(dim=0) <= _BEATING_S * RATE)
    shared, compared = (
        sum_by_row(mask.sum(dim=0) - 1, beats, recordings) for mask in (is_shared, has_a_say)
    )
    return shared, compared


def is_one_heart(shared: float, compared: float) -> bool:
    return compared < _FEWEST_COMPARED or shared >= _LEAST_SHARED * compared
