"""Draw series of intervals, recorded and simulated, and score the network on them."""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from ecg_torch.detect.rhythm.intervals import AF, BEAT_CLASSES, IntervalNetwork
from ecg_torch.simulate.intervals import add_ectopy, draw_sinus
from ecg_torch.training.synthesis.excerpt import log_uniform
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms, Series

_LENGTHS = (12, 36, 96, 256, 256, 384, 384, 384)
_UNCLASSED = -1
_AF_WEIGHT = 2.1  # AF is a third of what is drawn, and sensitivity counts as much as specificity


def draw_series(rhythms: RecordedRhythms, count: int, rng: Generator) -> Series:
    """A heart's true intervals."""
    kind, no_af = rng.random(), np.zeros(count, bool)
    if kind < 0.13:
        intervals, labels = draw_sinus(count, rng), np.zeros(count, np.int8)
        for label in rng.integers(1, 3, rng.integers(4)):
            intervals, added = add_ectopy(intervals, int(label), rng)
            labels = np.maximum(labels, added)
        return Series(intervals, labels, no_af)
    series = rhythms.draw(count, rng)
    if rng.random() < 0.15:
        label = 2 if series.is_af.any() else int(rng.integers(1, 3))
        intervals, added = add_ectopy(series.intervals, label, rng, 4)
        series = Series(intervals, np.maximum(series.labels, added), series.is_af)
    stretch = log_uniform(rng, 0.8, 1.25) if rng.random() < 0.7 else 1
    return series._replace(intervals=series.intervals * stretch)


def draw_batch(rhythms: RecordedRhythms, seconds: float, rng: Generator) -> tuple[Tensor, ...]:
    length = int(rng.choice(_LENGTHS))
    count = max(1, round(seconds / max(length, 64)))
    rows = [
        _as_detected(draw_series(rhythms, 2 * length, rng), rng).take(slice(length))
        for _ in range(count)
    ]
    intervals, labels, is_af = (
        torch.from_numpy(np.stack(part)) for part in zip(*rows, strict=True)
    )
    return intervals.float(), labels.long().where(labels < 3, _UNCLASSED), is_af.float()


def interval_loss(
    network: IntervalNetwork, intervals: Tensor, labels: Tensor, is_af: Tensor
) -> Tensor:
    logits = network(intervals).float()
    classes = logits[..., BEAT_CLASSES].flatten(0, 1)
    beats = cross_entropy(classes, labels.flatten(), ignore_index=_UNCLASSED)
    weight = logits.new_tensor(_AF_WEIGHT)
    rhythm = binary_cross_entropy_with_logits(logits[..., AF], is_af.float(), pos_weight=weight)
    return rhythm + 0.5 * beats


def _as_detected(series: Series, rng: Generator) -> Series:
    """With the jitter, the missed and the false beats, and the gaps of a detector."""
    times, count = series.intervals.cumsum(dtype=float), len(series.labels)
    if rng.random() < 0.4:
        times += rng.normal(0, log_uniform(rng, 0.001, 0.012), count)
    if rng.random() < 0.25:
        in_noise = np.cumsum(rng.random(count) < 0.03) % 2 == rng.integers(2)
        missed, false = rng.random((2, count)) < log_uniform(rng, 0.003, 0.2, 2)[:, None] * in_noise
        extra = times[false] - (series.intervals * rng.uniform(0.25, 0.75, count))[false]
        index = np.concatenate([np.flatnonzero(~missed), np.flatnonzero(false)])
        times = np.concatenate([times[~missed], extra])
        series, order = series.take(index), times.argsort()
        series.labels[len(times) - len(extra) :] = _UNCLASSED
        series, times = series.take(order), times[order]
    intervals = np.diff(times, prepend=np.nan)
    if rng.random() < 0.1:
        intervals[rng.random(len(intervals)) < 0.03] = np.nan
    return series._replace(intervals=intervals)
