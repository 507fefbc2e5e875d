"""Draw series of intervals, recorded and simulated, and score the network on them."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from ecg_torch.detect.rhythm.intervals import AF, BEAT_CLASSES, IntervalNetwork
from ecg_torch.training.synthesis.excerpt import log_uniform, pick, stretches
from ecg_torch.training.synthesis.labelled import ANY_BEAT, N, S, V
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.rhythms import Rhythm, ectopic_focus, sinus

_LENGTHS = (12, 36, 96, 256, 256, 384, 384, 384)  # beats in each row of a batch
_SIMULATED_SHARE = 0.13  # sinus rhythm with up to three foci, which is what passes for AF
_UNCLASSED = -1
_AF_WEIGHT = 2.1  # AF is a third of what is drawn, and sensitivity counts as much as specificity
_CLASS_WEIGHT = 0.5  # of the beats' classes in the loss, against 1 for AF


def draw_batch(recorded: RecordedRhythms, seconds: float, rng: Generator) -> tuple[Tensor, ...]:
    """Intervals, classes and AF of about one beat for each of the `seconds`."""
    length = int(rng.choice(_LENGTHS))
    rows = []
    for _ in range(max(1, round(seconds / max(length, 64)))):
        row = _as_detected(_draw_rhythm(recorded, 2 * length, rng), rng).take(slice(length))
        labels = np.select([row.allowed == bits for bits in (N, S, V)], range(3), _UNCLASSED)
        rows.append((row.intervals, labels, row.is_af))
    intervals, classes, is_af = (torch.tensor(np.stack(part)) for part in zip(*rows, strict=True))
    return intervals.float(), classes, is_af.float()


def interval_loss(
    network: IntervalNetwork, intervals: Tensor, labels: Tensor, is_af: Tensor
) -> Tensor:
    logits = network(intervals).float()
    classes = logits[..., BEAT_CLASSES].flatten(0, 1)
    beats = cross_entropy(classes, labels.flatten(), ignore_index=_UNCLASSED)
    weight = logits.new_tensor(_AF_WEIGHT)
    rhythm = binary_cross_entropy_with_logits(logits[..., AF], is_af.float(), pos_weight=weight)
    return rhythm + _CLASS_WEIGHT * beats


def _draw_rhythm(recorded: RecordedRhythms, count: int, rng: Generator) -> Rhythm:
    if rng.random() < _SIMULATED_SHARE:
        rhythm = sinus(count, rng)
        for label in rng.choice([S, V], rng.integers(4)):
            rhythm = ectopic_focus(rhythm, rng, int(label))
        return rhythm
    rhythm = recorded.draw(count, rng)
    if rng.random() < 0.15:
        label = V if rhythm.is_af.any() else pick([S, V], rng)
        rhythm = ectopic_focus(rhythm, rng, label, longest_run=4)
    stretch = log_uniform(rng, 0.8, 1.25) if rng.random() < 0.7 else 1
    return replace(rhythm, intervals=rhythm.intervals * stretch)


def _as_detected(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """With the errors of a detector."""
    times, count = rhythm.times, len(rhythm)
    if rng.random() < 0.4:  # jitter of 1 to 12 ms
        times += rng.normal(0, log_uniform(rng, 0.001, 0.012), count)
    if rng.random() < 0.25:  # stretches of noise, with up to a fifth of beats missed or false
        in_noise = stretches(count, 0.03, rng)
        missed, false = rng.random((2, count)) < log_uniform(rng, 0.003, 0.2, 2)[:, None] * in_noise
        extra = times[false] - (rhythm.intervals * rng.uniform(0.25, 0.75, count))[false]
        index = np.concatenate([np.flatnonzero(~missed), np.flatnonzero(false)])
        times = np.concatenate([times[~missed], extra])
        rhythm, order = rhythm.take(index), times.argsort()
        rhythm.allowed[len(times) - len(extra) :] = ANY_BEAT
        rhythm, times = rhythm.take(order), times[order]
    intervals = np.diff(times, prepend=np.nan)
    if rng.random() < 0.1:  # gaps
        intervals[rng.random(len(intervals)) < 0.03] = np.nan
    return replace(rhythm, intervals=intervals)
