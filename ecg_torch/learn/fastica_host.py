"""FastICA's fixed-point iteration for one whitened float32 mixture, in one fused loop."""

import numpy as np

from ecg_torch.learn.svm.simd import exp2, f32, host_kernel, larger, smaller

_BLOCK = 1024
_TWO_OVER_LOG_2, _SATURATED = f32(2.8853900817779268), f32(60)


@host_kernel
def moments(rotation: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The mean of `tanh(W x) x'`, less that of the slope of tanh times `W`."""
    channels, length = white.shape
    target, squashed = np.zeros((channels, channels)), np.empty(_BLOCK, f32)
    for start in range(0, length, _BLOCK):
        count = min(_BLOCK, length - start)
        for i in range(channels):
            squashed[:] = 0
            for j in range(channels):
                weight, x = f32(rotation[i, j]) * _TWO_OVER_LOG_2, white[j, start:]
                for t in range(count):
                    squashed[t] += weight * x[t]
            energy = f32(0)
            for t in range(count):
                value = f32(1) - f32(2) / (
                    f32(1) + exp2(smaller(larger(squashed[t], -_SATURATED), _SATURATED))
                )
                squashed[t] = value
                energy += value * value
            for j in range(channels):
                total, x = f32(0), white[j, start:]
                for t in range(count):
                    total += squashed[t] * x[t]
                target[i, j] += total - (count - energy) * rotation[i, j]
    return target / length


def rotate(
    white: np.ndarray, both: np.ndarray, rotation: np.ndarray, steps: int, tolerance: float
) -> bool:
    """Iterate `rotation` in place. `both` masks the pairs of live channels. Returns convergence."""
    for _ in range(steps):
        left, _, right = np.linalg.svd(np.where(both, moments(rotation, white), np.eye(len(both))))
        updated = left @ right
        change = 1 - np.abs((updated * rotation).sum(axis=1)).min()
        rotation[:] = updated
        if change < tolerance:
            return True
    return False
