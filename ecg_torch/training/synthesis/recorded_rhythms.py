"""Series of intervals that were recorded, with each beat's class and rhythm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.data.ecg.beat_times import BeatTimes

_STEADY, _STEADY_BEATS = 0.04, 41


class Series(NamedTuple):
    """For each beat: the interval before it, its class, and whether it lies in AF."""

    intervals: np.ndarray
    labels: np.ndarray
    is_af: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Series":
        return Series(*(column[index] for column in self))


class RecordedRhythms:
    """Recorded series. Those around ectopic beats and the ends of episodes are drawn more often."""

    def __init__(self, records: Sequence[BeatTimes]) -> None:
        self.series = [part for record in records for part in _without_flutter(record)]
        self.landmarks = [
            [np.flatnonzero((each.labels == 1) & ~each.is_af) for each in self.series],
            [np.flatnonzero(each.labels == 2) for each in self.series],
            [np.flatnonzero(np.diff(each.is_af)) for each in self.series],
            [np.flatnonzero(~each.is_af)[::16] for each in self.series],
        ]

    def draw(self, count: int, rng: Generator) -> Series:
        """`count` consecutive beats; a shorter record is repeated."""
        places = self.landmarks[rng.choice(4, p=[0.35, 0.15, 0.15, 0.35])]
        weights = np.array([len(each) for each in places]) ** 0.4
        if rng.random() < 0.5 and weights.any():
            record = rng.choice(len(places), p=weights / weights.sum())
            start = rng.choice(places[record]) - rng.integers(count)
        else:
            record = int(rng.integers(len(places)))
            start = rng.integers(len(self.series[record].labels))
        series = self.series[record]
        start = max(0, min(start, len(series.labels) - count))
        return series.take(np.arange(start, start + count) % len(series.labels))


def _without_flutter(record: BeatTimes) -> list[Series]:
    """The record less its steady stretches of AF, which are flutter or pacing under that name."""
    intervals = np.diff(record.time_s).astype(np.float32)
    steps = np.abs(np.diff(np.log(intervals), prepend=0))
    is_steady = uniform_filter1d(1.0 * (steps < _STEADY), _STEADY_BEATS) > 0.5
    kept = ~(is_steady & record.is_af[1:])
    return [Series(intervals, record.labels[1:], record.is_af[1:]).take(kept)] if kept.any() else []
