"""Cut marked records into strips of one lead, with the beats where the detector finds them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.ecg.waves import MarkedRecord, known_presence
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample
from ecg_torch.metrics.matching import match_beats
from ecg_torch.training.runs.inference import Place
from ecg_torch.training.synthesis.excerpt import FS

FINE_FS = 3 * FS  # so that linear interpolation blurs nothing
MATCH_S = 0.15
_STRIP_S, _MARGIN_S = 10.0, 1.0
_USUAL_S = (-0.2, -0.15, -0.1, -0.04, 0.0, 0.05, 0.16, 0.28, 0.36)  # from R


class Strip(NamedTuple):
    """`x` is at `FINE_FS`, in units of the QRS's height. `beats` and their `(beats, 9)` `marks` are
    in seconds, and `presence` is as in `known_presence`. `guesses` fill in the unknown marks."""

    lead: str
    x: np.ndarray
    beats: np.ndarray
    marks: np.ndarray
    presence: np.ndarray
    guesses: np.ndarray


def cut_strips(detector: Detector, record: MarkedRecord, place: Place) -> list[Strip]:
    strips = []
    for name, lead, marks in zip(record.leads, record.signal, record.marks, strict=True):
        beats = detector(place(lead), record.fs).cpu()
        marked, found = match_beats(marks[:, 4].contiguous(), beats, MATCH_S * record.fs)
        own, presence = (torch.full((len(beats), width), torch.nan) for width in (9, 3))
        own = own.double().index_put((found,), marks.double().where(marks >= 0, torch.nan)[marked])
        presence[found] = known_presence(marks, record.is_unbroken)[marked]
        waiting, length = beats[found], round(_STRIP_S * record.fs)
        while len(waiting):
            start = max(0, min(int(waiting[0] - _MARGIN_S * record.fs), len(lead) - length))
            inside = (beats >= start) & (beats < start + length)
            times = ((part[inside] - start).double() / record.fs for part in (beats, own))
            x = resample(fill_gaps(lead[start : start + length]), record.fs, FINE_FS)
            strips.append(_strip(name, x, *times, presence[inside]))
            is_last = start + length >= len(lead)
            waiting = waiting[waiting > start + length - _MARGIN_S * record.fs * (not is_last)]
    return strips


def _strip(name: str, x: Tensor, *columns: Tensor) -> Strip:
    beats, marks, presence = columns
    usual = (marks - beats[:, None]).nanmedian(dim=0).values
    usual = usual.where(usual.isfinite(), usual.new_tensor(_USUAL_S))
    guesses = marks.where(marks.isfinite(), beats[:, None] + usual)
    around = (beats * FINE_FS).long()[:, None] + torch.arange(-FINE_FS // 12, FINE_FS // 12)
    low, high = x[around.clamp(0, len(x) - 1)].aminmax(dim=1)
    x = (x - x.median()) / (high - low).median().clamp(min=1e-9)
    return Strip(name, *(part.numpy() for part in (x, beats, marks, presence, guesses)))
