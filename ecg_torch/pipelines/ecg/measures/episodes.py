"""The episodes that need no model of beats: ventricular flutter or fibrillation, and pauses."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import torch

from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.fiducial import SHAPE_BAND
from ecg_torch.detect.qrs.framing import RATE
from ecg_torch.detect.qrs.front_end import split_bands
from ecg_torch.detect.quality.signal_quality import (
    FIBRILLATION,
    FLAT,
    NO_BEATS,
    NOISE,
    PAUSE_S,
    QUIET,
    REASONS,
)
from ecg_torch.dsp.moving import moving_max
from ecg_torch.pipelines.ecg.result import Analysis, Episode, Skipped
from ecg_torch.recording import Recording

VF_REASON = REASONS[FIBRILLATION - 1]
_FLAT, _NOISE, _NO_BEATS = (REASONS[code - 1] for code in (FLAT, NOISE, NO_BEATS))
_SHORTEST_S, _EXAMINED_S = 2.5, 60.0  # of a skipped stretch
_NEXT_TO_S = 3.0
_SLOWEST_RR_S, _QUIET_SHARE = 3.0, 0.7  # so many stretches of that length must be quiet
_ON_THE_BASELINE = 3.0  # heights of a beat


class Stillness(NamedTuple):
    """`flat` are stretches of one value at the baseline's level. They are too still for pauses."""

    episodes: tuple[Episode, ...]
    flat: tuple[Skipped, ...]


def find_episodes(recording: Recording, analysis: Analysis, detector: Detector) -> Stillness:
    times, speed = analysis.time_s.tolist(), detector.speed
    episodes = [Episode(a, b, "vf") for a, b, reason in analysis.skipped if reason == VF_REASON]
    for beat in (analysis.rr > PAUSE_S / speed).nonzero()[:, 0].tolist():
        episodes.append(Episode(times[beat - 1], times[beat], "pause"))
    flat = []
    for stretch in _joined(analysis.skipped):
        start, end, reason = stretch
        if reason not in (_NO_BEATS, _FLAT) or end - start < _SHORTEST_S / speed:
            continue
        after = bisect_left(times, start)
        last = times[after - 1] if after and start - times[after - 1] < _NEXT_TO_S / speed else None
        first = next((t for t in times[after : after + 1] if t - end < _NEXT_TO_S / speed), None)
        beating, still = _NEXT_TO_S / speed, min(end - start, _EXAMINED_S / speed)
        sides = [((start - beating, start), (start, start + still))] * (last is not None)
        sides += [((end, end + beating), (end - still, end))] * (first is not None)
        if any(_looks_attached(recording, detector, *side) for side in sides):
            if reason == _FLAT:
                flat.append(stretch)
            else:
                episodes.append(Episode(start if last is None else last, first or end, "pause"))
    return Stillness(tuple(sorted(set(episodes))), tuple(flat))


def _joined(skipped: Sequence[Skipped]) -> list[Skipped]:
    """Noise that adjoins a stretch without beats is part of it."""
    joined: list[Skipped] = []
    for stretch in skipped:
        adjoins = bool(joined) and joined[-1].end_s == stretch.start_s
        if adjoins and {joined[-1].reason, stretch.reason} <= {_NO_BEATS, _NOISE}:
            stretch = Skipped(joined.pop().start_s, stretch.end_s, _NO_BEATS)
        joined.append(stretch)
    return joined


def _looks_attached(
    recording: Recording,
    detector: Detector,
    beating: tuple[float, float],
    still: tuple[float, float],
) -> bool:
    """Whether the `still` seconds are quiet beside the `beating` ones, and on their baseline."""
    fs = recording.fs

    def waves(start: float, end: float) -> tuple[torch.Tensor, torch.Tensor]:
        leads = recording.read(round(start * fs), round(end * fs)).cpu()
        cleaned = [detector.condition(lead, fs)[0] for lead in leads]
        shapes = [split_bands(lead, fs / detector.speed, RATE, SHAPE_BAND)[0] for lead in cleaned]
        return torch.stack(shapes).abs(), leads.nanmedian(dim=1).values

    (beats, baseline), (rest, level) = waves(*beating), waves(*still)
    height = beats.amax(dim=1)
    loudest = moving_max(rest, round(_SLOWEST_RR_S * RATE))
    is_quiet = loudest.quantile(_QUIET_SHARE, dim=1) < QUIET * height
    return bool((is_quiet & ((level - baseline).abs() < _ON_THE_BASELINE * height)).any())
