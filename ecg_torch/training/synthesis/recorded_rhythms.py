"""Rhythms as they were recorded: series of intervals, with each beat's class."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.data.ecg.beat_times import BeatTimes
from ecg_torch.training.synthesis.excerpt import choose
from ecg_torch.training.synthesis.labelled import ANY_BEAT, N, S, V
from ecg_torch.training.synthesis.rhythms import Rhythm

# Half of the draws are of any beats. The others hold one of these landmarks.
_LANDMARK_SHARES = {"S": 0.35, "V": 0.15, "start or end of AF": 0.15, "outside AF": 0.35}
_WEIGHT_POWER = 0.4  # of a record's number of landmarks, lest a few patients give them all
_STEADY, _STEADY_BEATS = 0.04, 41  # AF's intervals change by more, in most of so many beats
_ALLOWED = np.array([N, S, V, ANY_BEAT, ANY_BEAT], np.uint8)  # timing does not tell F and Q


class RecordedRhythms:
    def __init__(self, records: Sequence[BeatTimes]) -> None:
        self.rhythms = [each for each in map(_without_flutter, records) if len(each)]
        self.landmarks = {
            "S": [np.flatnonzero((each.allowed == S) & ~each.is_af) for each in self.rhythms],
            "V": [np.flatnonzero(each.allowed == V) for each in self.rhythms],
            "start or end of AF": [np.flatnonzero(np.diff(each.is_af)) for each in self.rhythms],
            "outside AF": [np.flatnonzero(~each.is_af)[::16] for each in self.rhythms],
        }

    def draw(self, count: int, rng: Generator) -> Rhythm:
        """`count` consecutive beats; a shorter record is repeated."""
        places = self.landmarks[choose(_LANDMARK_SHARES, rng)]
        weights = np.array([len(each) for each in places]) ** _WEIGHT_POWER
        if rng.random() < 0.5 and weights.any():
            record = rng.choice(len(places), p=weights / weights.sum())
            start = rng.choice(places[record]) - rng.integers(count)
        else:
            record = int(rng.integers(len(places)))
            start = rng.integers(len(self.rhythms[record]))
        rhythm = self.rhythms[record]
        start = max(0, min(start, len(rhythm) - count))
        return rhythm.take(np.arange(start, start + count) % len(rhythm))


def _without_flutter(record: BeatTimes) -> Rhythm:
    """The record less its steady stretches of AF, which are flutter or pacing under that name."""
    intervals, is_af = np.diff(record.time_s).astype(np.float32), record.is_af[1:]
    steps = np.abs(np.diff(np.log(intervals), prepend=0))
    is_steady = uniform_filter1d(1.0 * (steps < _STEADY), _STEADY_BEATS) > 0.5
    return Rhythm.of(intervals, _ALLOWED[record.labels[1:]], is_af).take(~(is_steady & is_af))
