"""Read recordings in overlapping chunks, and keep their beats and what speaks against them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils import parameters_to_vector

from ecg_torch.detect.qrs.conditioning import find_missing, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.converter import count_clipped, count_overflows, unwrapped
from ecg_torch.detect.quality.signal_quality import REASONS, SignalQuality, mark_gaps, survey
from ecg_torch.dsp.ragged import ROW, positions_of, sum_by_row, values_at
from ecg_torch.pipelines.ecg.batches import Batch
from ecg_torch.pipelines.ecg.chunks import map_parts
from ecg_torch.pipelines.ecg.result import Skipped
from ecg_torch.pipelines.ecg.table import BeatTable, Faults

_MARGIN_S = 120.0  # more than any decision of the default detector looks ahead or back


class _Chunk(NamedTuple):
    """The samples from `start` to `stop`, with their margins from `origin` to `end`."""

    origin: int
    start: int
    stop: int
    end: int


class _Found(NamedTuple):
    """Lists of numbers, because small tensors kept between large ones fragment the heap.

    `changes` has the position and the new code wherever the code of quality changes, also at the
    chunk's start. `counts` has the first fields of `Faults` for each recording.
    """

    beats: list[int]
    changes: list[list[int]]
    counts: list[list[float]]


def scan(
    batch: Batch, detector: Detector, quality: SignalQuality, chunk_s: float, needs_first_lead: bool
) -> list[BeatTable]:
    """With `needs_first_lead`, its gaps are skipped although other leads show beats there."""
    fs, reader = batch.fs, None if _is_default(detector, quality.judge) else detector

    def read(chunk: _Chunk, signals: Tensor) -> _Found:
        own, first = slice(chunk.start - chunk.origin, chunk.stop - chunk.origin), signals[:, 0]
        overflows = count_overflows(first[:, own])
        if overflows.any():
            first = unwrapped(first).where(overflows[:, None] > 0, first)
            signals = torch.cat([first[:, None], signals[:, 1:]], dim=1)
        codes, beats, candidates, doubt, disputed, agreement = survey(quality, signals, fs, reader)
        if needs_first_lead and batch.n_leads > 1:
            gaps = long_gaps(find_missing(first, fs), fs)
            mark_gaps(codes, runs_to_mask(gaps, codes.shape), signals[:, :1])
        usable = codes[:, own] == 0
        counted = pad(usable, (own.start, codes.shape[1] - own.stop))

        def count(positions: Tensor, values: Tensor | int = 1) -> Tensor:
            return sum_by_row(values * values_at(counted, positions), positions, len(batch))

        counts = [
            count(candidates, doubt),
            count(disputed),
            *_count_faults(signals[..., own], usable),
        ]
        return _Found(
            (beats[values_at(counted, beats)] + chunk.origin).tolist(),
            _changes(codes[:, own], chunk.start).tolist(),
            torch.stack([*counts, overflows, *agreement], dim=1).tolist(),
        )

    chunks = _chunks(batch, detector, quality.judge, chunk_s)
    found = map_parts(read, batch, chunks, "Finding beats", in_turn=reader is not None)
    beats = np.sort(np.array([beat for part in found for beat in part.beats], dtype=np.int64))
    changes = np.array(sorted(each for part in found for each in part.changes), dtype=np.int64)
    changes, edges = changes.reshape(-1, 2), ROW * np.arange(1, len(batch))
    rows = zip(
        np.split(beats % ROW, beats.searchsorted(edges)),
        np.split(changes % ROW, changes[:, 0].searchsorted(edges)),
        np.sum([part.counts for part in found], axis=0) if found else [()] * len(batch),
        strict=True,
    )
    return [_as_table(batch, detector, *row) for row in rows]


def _as_table(
    batch: Batch, detector: Detector, samples: np.ndarray, changes: np.ndarray, counts: np.ndarray
) -> BeatTable:
    fs = float(batch.fs)
    starts, codes = changes[np.diff(changes[:, 1], prepend=-1) != 0].T
    runs = zip(starts.tolist(), [*starts[1:].tolist(), batch.n_samples], codes, strict=False)
    return BeatTable(
        samples / fs,
        np.diff(starts[codes > 0].searchsorted(samples), prepend=-1) != 0,
        batch.duration,
        fs,
        tuple(Skipped(a / fs, b / fs, REASONS[code - 1]) for a, b, code in runs if code),
        detector=type(detector).__name__,
        heart_rate_range=detector.heart_rate_range,
        speed=detector.speed,
        faults=Faults(*counts),
    )


def _is_default(detector: Detector, judge: TemplateDetector) -> bool:
    """Whether the judge's beats are the detector's, so that one pass serves both."""
    if type(detector) is not TemplateDetector or detector.speed != judge.speed:
        return False
    own, shipped = (parameters_to_vector(each.parameters()) for each in (detector, judge))
    is_alike = detector.network.thresholds.values == judge.network.thresholds.values
    return is_alike and own.equal(shipped.to(own))


def _chunks(batch: Batch, detector: Detector, judge: Detector, chunk_s: float) -> Iterator[_Chunk]:
    grid = math.lcm(detector.alignment(batch.fs), judge.alignment(batch.fs))
    length = max(1, round(chunk_s * batch.fs / detector.speed))
    margin = round(_MARGIN_S * batch.fs / detector.speed)
    for start in range(0, batch.n_samples, length):
        stop = min(start + length, batch.n_samples)
        yield _Chunk(max(0, start - margin) // grid * grid, start, stop, stop + margin)


def _count_faults(signals: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
    """The usable samples that were bridged, and those that are clipped in the first lead."""
    clipped = count_clipped(signals[:, 0].where(usable, torch.nan))
    if signals.sum().isfinite():
        return torch.zeros_like(clipped), clipped
    return (~signals.isfinite().any(dim=1) & usable).sum(dim=1), clipped


def _changes(codes: Tensor, start: int) -> Tensor:
    at = positions_of(pad(codes[:, 1:] != codes[:, :-1], (1, 0), value=True))
    return torch.stack([at + start, values_at(codes, at)], dim=1)
