"""Pan and Tompkins's decision rules. Each decision moves the thresholds, so this is a host loop."""

import numpy as np

from ecg_torch.compiling import kernel

_THRESHOLD = 0.35  # of the way from the noise level to the signal level
_SEARCH_BACK = 0.5  # of that threshold
_MISSED_RR = 1.66
_T_WAVE_S = 0.36
_T_WAVE_SLOPE = 0.5
_LARGEST_STEP = 2.0  # a peak counts as at most this many signal levels
_LEARNING_S = 2.0
_LEARNING_SPANS = 5
_LOST_S = 2.5


@kernel()
def pick_beats(time: np.ndarray, height: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return which peaks of the integrated signal, at `time` seconds, are beats."""
    chosen = np.zeros(len(time), np.bool_)
    if len(time) == 0:
        return chosen
    signal, noise = _learn_levels(time, height, 0)
    intervals, usual = np.ones(8), 1.0
    count, last, learnt, index = 0, -1, 0, 0
    while index < len(time):
        threshold = noise + _THRESHOLD * (signal - noise)
        beat, weight = -1, 0.125
        if last >= 0 and time[index] - time[last] > _MISSED_RR * usual:
            beat = _search_back(time, height, slope, last, index, _SEARCH_BACK * threshold)
        if beat >= 0:
            weight = 0.25
        elif height[index] > threshold and not _is_t_wave(time, slope, last, index):
            beat = index
        if beat >= 0:
            chosen[beat] = True
            signal += weight * (min(height[beat], _LARGEST_STEP * signal) - signal)
            if last >= 0:
                intervals[count % len(intervals)] = time[beat] - time[last]
                usual, count = np.median(intervals), count + 1
            last, index = beat, beat + 1
        elif time[index] - time[max(last, learnt)] > _LOST_S:
            # The gain may have dropped: learn the levels afresh and look at these peaks again.
            resume, learnt = max(last, learnt) + 1, index
            signal, noise = _learn_levels(time, height, resume)
            index = resume
        else:
            noise += 0.125 * (min(height[index], signal) - noise)
            index += 1
    return chosen


@kernel()
def _learn_levels(time: np.ndarray, height: np.ndarray, first: int) -> tuple[float, float]:
    """Take the median of the tallest peaks of the next few spans, which one spike cannot move."""
    tallest = np.zeros(_LEARNING_SPANS)
    for index in range(first, len(time)):
        span = int((time[index] - time[first]) / _LEARNING_S)
        if span >= _LEARNING_SPANS:
            break
        tallest[span] = max(tallest[span], height[index])
    signal = np.median(tallest[tallest > 0])
    return signal, 0.1 * signal


@kernel()
def _is_t_wave(time: np.ndarray, slope: np.ndarray, last: int, index: int) -> bool:
    soon = last >= 0 and time[index] - time[last] < _T_WAVE_S
    return soon and slope[index] < _T_WAVE_SLOPE * slope[last]


@kernel()
def _search_back(
    time: np.ndarray, height: np.ndarray, slope: np.ndarray, last: int, stop: int, floor: float
) -> int:
    best = -1
    for index in range(stop - 1, last, -1):
        if time[stop] - time[index] > 2 * _LOST_S:
            break
        if height[index] > floor and not _is_t_wave(time, slope, last, index):
            best, floor = index, height[index]
    return best
