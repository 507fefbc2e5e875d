"""Check a few excerpts of an analysed recording, for faults that concern the whole of it."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.quality.plausibility import count_missed, looks_like_ecg
from ecg_torch.pipelines.ecg.result import Analysis
from ecg_torch.recording import Recording

_EXCERPTS = 6
_EXCERPT_S, _MARGIN_S = 10.0, 0.5
_FEWEST_BEATS = 4  # for a median complex


class Findings(NamedTuple):
    """`missed` is the number of undetected complexes for each RR interval."""

    is_ecg: bool
    missed: float


def check_excerpts(
    recording: Recording, analysis: Analysis, detector: Detector, device: torch.device
) -> Findings:
    """It is an ECG if any lead of any excerpt is, or if there are too few beats to tell."""
    fs = recording.fs / detector.speed
    margin, excerpts = round(_MARGIN_S * fs), _excerpts(analysis, _EXCERPT_S / detector.speed)
    ecg_lead, missed = None, 0
    for samples in excerpts:
        start = max(0, int(samples[0]) - margin)
        signal = recording.read(start, int(samples[-1]) + margin).to(device)
        beats = (samples - start).to(device)
        for index in range(len(signal)) if ecg_lead is None else [ecg_lead]:
            lead, _ = detector.condition(signal[index], recording.fs)
            lead = lead - lead.median()
            lead = (lead / lead.abs().max()).nan_to_num()
            if ecg_lead is not None or looks_like_ecg(lead, fs, beats):
                ecg_lead, missed = index, missed + count_missed(lead, fs, beats)
                break
    is_ecg = ecg_lead is not None or not excerpts
    return Findings(is_ecg, missed / max(1, sum(len(samples) - 1 for samples in excerpts)))


def _excerpts(analysis: Analysis, length_s: float) -> list[Tensor]:
    """Unbroken runs of beats, spread evenly over the usable time."""
    elapsed = analysis.rr.nan_to_num().cumsum(dim=0)
    if len(elapsed) < _FEWEST_BEATS:
        return []
    stretch, total = analysis.after_gap.cumsum(dim=0), float(elapsed[-1])
    count = min(_EXCERPTS, 1 + int(total / length_s))
    excerpts = []
    for index in range(count):
        middle = (index + 0.5) * total / count
        own = stretch == stretch[torch.searchsorted(elapsed, middle)]
        samples = analysis.samples[own & ((elapsed - middle).abs() <= length_s / 2)]
        if len(samples) >= _FEWEST_BEATS:
            excerpts.append(samples)
    return excerpts
