"""Differentiate, square, integrate and pick peaks in one loop, where the signal is on the CPU."""

import numpy as np

from ecg_torch.compiling import kernel


@kernel()
def energy_peaks(band: np.ndarray, width: int, reach: int) -> tuple[np.ndarray, ...]:
    """As `pan_tompkins.energy_peaks`."""
    length, half = len(band), width // 2
    slope, total = np.empty(length), np.zeros(length + width)
    for t in range(1, length - 1):
        slope[t] = (np.float64(band[t + 1]) - band[t - 1]) / 2
    slope[0], slope[-1] = np.float64(band[1]) - band[0], np.float64(band[-1]) - band[-2]
    for t in range(length + width - 1):
        total[t + 1] = total[t] + slope[min(max(t - half, 0), length - 1)] ** 2
    energy = total[:length]  # each sum is read before its place is written
    for t in range(length):
        energy[t] = np.sqrt(max(total[t + width] - total[t], 0) / width)
    is_peak = np.zeros(length, np.bool_)
    for t in range(length):
        step = 1
        while step <= reach and (
            energy[max(t - step, 0)] <= energy[t] >= energy[min(t + step, length - 1)]
        ):
            step += 1
        is_peak[t] = step > reach and energy[t] > 0
    peaks = np.flatnonzero(is_peak)
    heights, steepest = np.empty(len(peaks)), np.zeros(len(peaks))
    for at in range(len(peaks)):
        peak = int(peaks[at])
        heights[at] = energy[peak]
        for t in range(max(peak - half, 0), min(peak + half + 1, length)):
            steepest[at] = max(steepest[at], abs(slope[t]))
    return peaks, heights, steepest
