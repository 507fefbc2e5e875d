"""The LMS recursion, sample by sample."""

import numpy as np

from ecg_torch.compiling import kernel


@kernel()
def adapt(inputs: np.ndarray, targets: np.ndarray, taps: int, step: float) -> np.ndarray:
    predicted = np.zeros_like(targets)
    for row in range(len(targets)):
        weights = np.zeros(taps)
        floor = taps * np.mean(inputs[row] ** 2) + 1e-300
        for now in range(targets.shape[1]):
            reach = min(taps, now + 1)
            estimate, power = 0.0, floor
            for lag in range(reach):
                estimate += weights[lag] * inputs[row, now - lag]
                power += inputs[row, now - lag] ** 2
            gain = step * (targets[row, now] - estimate) / power
            for lag in range(reach):
                weights[lag] += gain * inputs[row, now - lag]
            predicted[row, now] = estimate
    return predicted
