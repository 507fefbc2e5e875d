"""Turn the built-in model's labels into episodes, and say where they are in doubt."""

from dataclasses import replace

import torch
from torch import Tensor

from ecg_torch.detect.rhythm.intervals import ENOUGH_BEATS
from ecg_torch.detect.rhythm.sequence import CLASSES
from ecg_torch.dsp.moving import moving_average
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmLabels
from ecg_torch.pipelines.ecg.measures.patterns import as_episodes, find_patterns
from ecg_torch.pipelines.ecg.result import Analysis, clock

_BRIDGED_S = 10.0  # AF on both sides of a skipped stretch this short is one episode
_MOST_DOUBT, _MOST_ARTEFACT = 0.08, 0.02  # for each beat
_EVEN_CHANCE, _MOST_EVEN_SHARE, _MOST_EVEN_BEATS = 0.25, 0.3, 600
_FAST_RATE, _FAST_BEATS = 135.0, 30


def with_rhythms(analysis: Analysis, found: RhythmLabels) -> Analysis:
    """The analysis with labels, episodes and warnings, and without the detections of artefact."""
    stretch = analysis.after_gap.cumsum(dim=0)[found.is_beat]
    kept = RhythmLabels(*(column[found.is_beat] for column in found))
    labels = tuple(CLASSES[index] for index in kept.labels.tolist())
    analysis = replace(
        analysis,
        samples=kept.samples,
        after_gap=stretch.diff(prepend=stretch.new_tensor([-1])) != 0,
        labels=labels,
        confidence=kept.confidence,
        in_af=kept.in_af,
    )
    times, rr = analysis.time_s, analysis.rr
    spans = times.diff(prepend=times[:1])
    bridged = spans.masked_fill(analysis.after_gap & (spans > _BRIDGED_S), torch.nan)
    episodes = as_episodes(kept.in_af, times, bridged, "af") + find_patterns(labels, times, rr)
    return replace(
        analysis,
        episodes=tuple(
            each._replace(end_s=min(each.end_s, analysis.duration)) for each in episodes
        ),
        warnings=tuple(_doubts(kept, times, rr, len(found.samples) - len(labels))),
    )


def _doubts(beats: RhythmLabels, times: Tensor, rr: Tensor, removed: int) -> list[str]:
    count, warnings = len(times), []
    if 0 < count < ENOUGH_BEATS // 4:
        warnings.append(
            f"With {count} beats, the labels and the rhythm are little more than a guess."
        )
    elif count and (doubt := 1 - float(beats.confidence.mean())) > _MOST_DOUBT:
        warnings.append(
            f"The labels are doubtful: about {doubt:.0%} may be wrong. Check the strips."
        )
    if removed > max(1, _MOST_ARTEFACT * count):
        warnings.append(f"{removed} detections were left out as artefact. Check the strips.")
    is_even = (beats.af_chance - 0.5).abs() < _EVEN_CHANCE
    if is_even.sum() > min(_MOST_EVEN_SHARE * count, _MOST_EVEN_BEATS):
        densest = moving_average(is_even.float(), ENOUGH_BEATS).argmax()
        warnings.append(
            f"Atrial fibrillation can be neither told nor ruled out for {int(is_even.sum())} "
            f"beats, as around {clock(float(times[densest]))}. Flutter, many early beats and noise "
            "look alike."
        )
    is_plain = (beats.labels == CLASSES.index("N")) & ~beats.in_af
    is_fast = moving_average((is_plain & (rr < 60 / _FAST_RATE)).float(), min(count, _FAST_BEATS))
    if count > 2 and (is_fast > 0.85).any():
        start = float(times[(is_fast > 0.85).int().argmax()])
        warnings.append(
            f"Beats faster than {_FAST_RATE:.0f} a minute are labelled N, first at {clock(start)}. "
            "That may be sinus tachycardia, but also flutter or another tachycardia whose onset "
            "was not seen."
        )
    return warnings
