"""Read a recording in overlapping chunks, and keep its beats and what speaks against them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import torch
from torch import Tensor
from tqdm import tqdm

from ecg_torch.detect.qrs.conditioning import find_missing, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.converter import count_clipped, count_overflows, unwrapped
from ecg_torch.detect.quality.signal_quality import SignalQuality, mark_gaps, survey
from ecg_torch.recording import Recording

_MARGIN_S = 120.0  # more than any decision of the default detector looks ahead or back
_SAME_BEAT_S = 0.15


@dataclass
class Scan:
    """Lists of numbers, because small tensors kept between large ones fragment the heap.

    `runs` are the start, stop and code of what is skipped. The counts are of the rest: `doubt` is
    the expected number of wrong verdicts, and `disputed` that of beats which either the detector
    or the default one found, but not both.
    """

    beats: list[int] = field(default_factory=list)
    runs: list[list[int]] = field(default_factory=list)
    doubt: float = 0.0
    disputed: int = 0
    bridged: int = 0
    clipped: int = 0
    overflows: int = 0


def scan(
    recording: Recording,
    detector: Detector,
    quality: SignalQuality,
    device: torch.device,
    *,
    chunk_s: float,
    needs_first_lead: bool,
) -> Scan:
    """With `needs_first_lead`, its gaps are skipped although other leads show beats there."""
    total, fs = Scan(), recording.fs
    is_judge, reach = (
        _is_default(detector, quality.judge),
        round(_SAME_BEAT_S * fs / detector.speed),
    )
    for origin, start, stop, end in _chunks(recording, detector, quality.judge, chunk_s):
        signal, own = recording.read(origin, end).to(device), slice(start - origin, stop - origin)
        if overflows := count_overflows(signal[0, own]):
            signal = torch.cat([unwrapped(signal[0])[None], signal[1:]])
        total.overflows += overflows
        codes, judged, candidates, doubt = survey(quality, signal, fs)
        if needs_first_lead and len(signal) > 1:
            gaps = long_gaps(find_missing(signal[0], fs), fs)
            mark_gaps(codes, runs_to_mask(gaps, len(codes)), signal[:1])
        counted = torch.zeros_like(codes, dtype=torch.bool)
        counted[own] = codes[own] == 0
        beats = judged if is_judge else detector(signal, fs)
        total.beats += (beats[counted[beats]] + origin).tolist()
        total.doubt += float(doubt[counted[candidates]].sum())
        for one, other in () if is_judge else ((beats, judged), (judged, beats)):
            total.disputed += _count_alone(one[counted[one]], other, reach)
        _count_faults(total, signal[:, own], counted[own])
        _extend_runs(total.runs, codes[own], start)
    return total


def _is_default(detector: Detector, judge: TemplateDetector) -> bool:
    """Whether the judge's beats are the detector's, so that one pass serves both."""
    if type(detector) is not TemplateDetector or detector.speed != judge.speed:
        return False
    pairs = zip(detector.parameters(), judge.parameters(), strict=True)
    return all(own.equal(shipped.to(own)) for own, shipped in pairs)


def _chunks(
    recording: Recording, detector: Detector, judge: Detector, chunk_s: float
) -> Iterator[tuple[int, int, int, int]]:
    """Yield where a chunk's margin begins, where it begins and ends, and the margin's end."""
    fs = recording.fs
    grid = math.lcm(detector.alignment(fs), judge.alignment(fs))
    length = max(1, round(chunk_s * fs / detector.speed))
    margin = round(_MARGIN_S * fs / detector.speed)
    starts = range(0, recording.n_samples, length)
    for start in tqdm(starts, "Finding beats", leave=False, disable=len(starts) < 4 or None):
        stop = min(start + length, recording.n_samples)
        yield max(0, start - margin) // grid * grid, start, stop, stop + margin


def _count_alone(beats: Tensor, others: Tensor, reach: int) -> int:
    first, last = (torch.searchsorted(others, beats + side * reach) for side in (-1, 1))
    return int((first == last).sum())


def _count_faults(total: Scan, signal: Tensor, usable: Tensor) -> None:
    lead = signal[0]
    if not signal.sum().isfinite():
        total.bridged += int((~signal.isfinite().any(dim=0) & usable).sum())
        lead, usable = lead[lead.isfinite()], usable[lead.isfinite()]
    if usable.any():
        total.clipped += count_clipped(lead if usable.all() else lead[usable])


def _extend_runs(runs: list[list[int]], codes: Tensor, start: int) -> None:
    """Append the runs of each non-zero code, joining one that goes on from the last chunk."""
    values, lengths = codes.unique_consecutive(return_counts=True)
    stops = lengths.cumsum(dim=0) + start
    for first, stop, code in torch.stack([stops - lengths, stops, values], 1)[values > 0].tolist():
        if runs and runs[-1][1:] == [first, code]:
            runs[-1][1] = stop
        else:
            runs.append([first, stop, code])
