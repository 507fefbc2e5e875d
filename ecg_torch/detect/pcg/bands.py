"""The time-frequency picture of a heart sound, which segmentation and features share."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.cwt import scalogram
from ecg_torch.dsp.resample import resample

BANDS = tuple(25 * 2 ** (index / 3) for index in range(16))  # Hz: 25 to 800, in thirds of an octave
FRAME_RATE = 100
BAND_RATE = 2000  # Hz; what lies above the bands is dropped, so all usual rates look alike
POWER_FLOOR = 1e-10  # of the power of a signal with unit peak


def log_band_power(x: Tensor, fs: float) -> Tensor:
    """Log CWT power of a `(time,)` signal with unit peak, as `(BANDS, frames)` at `FRAME_RATE`."""
    x = resample(x, fs, BAND_RATE)
    # The spectrum falls steeply; without the difference, rumble would leak into the high bands.
    slope = x.diff(prepend=x[:1])
    return (scalogram(slope, BAND_RATE, BANDS, BAND_RATE // FRAME_RATE) + POWER_FLOOR).log()


def band_range(low: float, high: float) -> slice:
    """The rows of `log_band_power` from `low` to `high` hertz."""
    return slice(sum(band < low for band in BANDS), sum(band <= high for band in BANDS))


def window_means(values: Tensor, edges: Tensor) -> Tensor:
    """Average `(..., samples)` between `(n, windows + 1)` edges: `(..., n, windows)`.

    Edges count samples, and may be fractional.
    """
    totals = pad(values.cumsum(-1, dtype=torch.float64), (1, 0))
    edges = edges.double().clamp(0, values.shape[-1])
    whole = edges.long().clamp(max=values.shape[-1] - 1)
    area = totals[..., whole] + (edges - whole) * values[..., whole]
    return (area.diff() / edges.diff().clamp(min=1e-6)).to(values.dtype)
