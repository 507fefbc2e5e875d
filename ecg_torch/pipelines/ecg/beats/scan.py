"""Read a recording in overlapping chunks, and keep its beats and what speaks against them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.qrs.conditioning import find_missing, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.converter import count_clipped, count_overflows, unwrapped
from ecg_torch.detect.quality.signal_quality import SignalQuality, mark_gaps, survey
from ecg_torch.pipelines.ecg.chunks import map_parts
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

    def extend(self, later: "Scan") -> None:
        """Add the next chunk, joining a run that goes on in it."""
        self.beats += later.beats
        for first, stop, code in later.runs:
            if self.runs and self.runs[-1][1:] == [first, code]:
                self.runs[-1][1] = stop
            else:
                self.runs.append([first, stop, code])
        for count in ("doubt", "disputed", "bridged", "clipped", "overflows"):
            setattr(self, count, getattr(self, count) + getattr(later, count))


class _Chunk(NamedTuple):
    """The samples from `start` to `stop`, with their margins from `origin` to `end`."""

    origin: int
    start: int
    stop: int
    end: int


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
    fs, is_judge = recording.fs, _is_default(detector, quality.judge)
    reach = round(_SAME_BEAT_S * fs / detector.speed)

    def read(chunk: _Chunk, signal: Tensor) -> Scan:
        found, own = Scan(), slice(chunk.start - chunk.origin, chunk.stop - chunk.origin)
        found.overflows = count_overflows(signal[0, own])
        if found.overflows:
            signal = torch.cat([unwrapped(signal[0])[None], signal[1:]])
        codes, judged, candidates, doubt = survey(quality, signal, fs)
        if needs_first_lead and len(signal) > 1:
            gaps = long_gaps(find_missing(signal[0], fs), fs)
            mark_gaps(codes, runs_to_mask(gaps, len(codes)), signal[:1])
        counted = torch.zeros_like(codes, dtype=torch.bool)
        counted[own] = codes[own] == 0
        beats = judged if is_judge else detector(signal, fs)
        found.beats = (beats[counted[beats]] + chunk.origin).tolist()
        found.doubt = float(doubt[counted[candidates]].sum())
        for one, other in () if is_judge else ((beats, judged), (judged, beats)):
            found.disputed += _count_alone(one[counted[one]], other, reach)
        _count_faults(found, signal[:, own], counted[own])
        found.runs = _runs(codes[own], chunk.start)
        return found

    total, chunks = Scan(), _chunks(recording, detector, quality.judge, chunk_s)
    for found in map_parts(read, recording, chunks, device, "Finding beats", in_turn=not is_judge):
        total.extend(found)
    return total


def _is_default(detector: Detector, judge: TemplateDetector) -> bool:
    """Whether the judge's beats are the detector's, so that one pass serves both."""
    if type(detector) is not TemplateDetector or detector.speed != judge.speed:
        return False
    pairs = zip(detector.parameters(), judge.parameters(), strict=True)
    return all(own.equal(shipped.to(own)) for own, shipped in pairs)


def _chunks(
    recording: Recording, detector: Detector, judge: Detector, chunk_s: float
) -> Iterator[_Chunk]:
    fs = recording.fs
    grid = math.lcm(detector.alignment(fs), judge.alignment(fs))
    length = max(1, round(chunk_s * fs / detector.speed))
    margin = round(_MARGIN_S * fs / detector.speed)
    for start in range(0, recording.n_samples, length):
        stop = min(start + length, recording.n_samples)
        yield _Chunk(max(0, start - margin) // grid * grid, start, stop, stop + margin)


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


def _runs(codes: Tensor, start: int) -> list[list[int]]:
    """The start, stop and code of each run of a code other than zero."""
    if not codes.any():
        return []
    values, lengths = codes.unique_consecutive(return_counts=True)
    stops = lengths.cumsum(dim=0) + start
    return torch.stack([stops - lengths, stops, values], 1)[values > 0].tolist()
