"""The spectrum of the NN intervals, by Welch's method on a cubic spline through them."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.features.moments import detrended

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
RATE = 4.0  # Hz, at which the spline is sampled, as is usual
LEAST_COVER = 0.8  # of a segment, by NN intervals
_LONGEST_BRIDGE_S = 4.0  # over a longer hole a spline would swing, so a line is drawn
_BLOCK_VALUES = 2**16  # of the spline at a time, so that days of it need little memory
_SPLINE_STEPS = 30  # each at least halves the error


def nn_spectrum(
    time_s: Tensor, nn_ms: Tensor, *, segment_s: float = 120.0
) -> tuple[Tensor, Tensor]:
    """The mean periodogram of half-overlapping, detrended segments under a Hann window. A segment
    counts if NN intervals cover 80% of it.

    Args:
        time_s: `(..., beats)` rising times in seconds, at which the intervals end.
        nn_ms: `(..., beats)` intervals in milliseconds, NaN if not normal-to-normal.
        segment_s: The length of a segment in seconds.

    Returns:
        The `(bins,)` frequencies in hertz, and the `(..., bins)` density in ms² a hertz, which is
        NaN where no segment counts.
    """
    size, count = round(segment_s * RATE), nn_ms.shape[:-1].numel()
    time, values = (
        part.reshape(count, nn_ms.shape[-1]).double()
        for part in torch.broadcast_tensors(time_s, nn_ms)
    )
    tachogram, hop = _Tachogram(time, values), size // 2
    samples = max(2, -(-(int(tachogram.duration * RATE) + 1) // hop)) * hop + size % 2
    block = max(1, _BLOCK_VALUES // max(1, count * hop)) * hop
    grids = (
        torch.arange(start, min(start + block - hop + size, samples), device=time.device).to(time)
        for start in range(0, samples - size + 1, block)
    )
    power, energy = time.new_zeros(2, 1, 1)
    for grid in grids:
        more = _periodograms(*(part.unfold(1, size, hop) for part in tachogram(grid / RATE)))
        power, energy = power + more[0], energy + more[1]
    density = 2 * power / (RATE * energy)
    hertz = torch.arange(density.shape[1], device=density.device).to(nn_ms) * (RATE / size)
    return hertz, density.to(nn_ms).reshape(*nn_ms.shape[:-1], len(hertz))


def band_power(hertz: Tensor, density: Tensor, band: tuple[float, float]) -> Tensor:
    """The integral of a spectrum over a band. A bin on its edge counts by the part within.

    Args:
        hertz: The `(bins,)` frequencies of `nn_spectrum`.
        density: Its `(..., bins)` density.
        band: The edges in hertz: 0.04 and 0.15 for LF, 0.15 and 0.4 for HF.

    Returns:
        `(...)` ms².
    """
    half = (hertz[1] - hertz[0]) / 2
    return density @ ((hertz + half).clamp(*band) - (hertz - half).clamp(*band))


def _periodograms(series: Tensor, is_covered: Tensor, is_bridged: Tensor) -> tuple[Tensor, Tensor]:
    """Of `(rows, segments, size)`: the power of those that count, and their windows' energy."""
    size = series.shape[2]
    window = torch.hann_window(size, dtype=series.dtype, device=series.device)
    counts = (is_covered.sum(dim=2) >= LEAST_COVER * size).to(series)
    powers = torch.view_as_real(torch.fft.rfft(detrended(series) * window)).square().sum(dim=3)
    energy = (counts * (is_bridged.to(series) @ window.square())).sum(dim=1, keepdim=True)
    return (counts[:, None] @ powers)[:, 0], energy


class _Tachogram:
    """A spline through each row's NN intervals, in seconds from the first."""

    def __init__(self, time: Tensor, nn_ms: Tensor) -> None:
        time, nn_ms = pad(time, (0, 2)), pad(nn_ms, (0, 2), value=torch.nan)
        order = nn_ms.isnan().argsort(dim=1, stable=True)
        time, nn_ms = time.gather(1, order), nn_ms.gather(1, order)
        is_known, self.values = nn_ms.isfinite(), nn_ms.nan_to_num()
        self.time, self.is_step = time - time[:, :1], is_known[:, 1:]
        self.duration = float(self.time.detach().where(is_known, 0).max())
        self.knots = self.time.where(is_known, torch.inf)
        self.steps = self.time.diff().where(self.is_step, 1)
        longest = (1.5 * self.values[:, 1:] / 1000).clamp(min=_LONGEST_BRIDGE_S)
        self.is_curved = self.is_step & (self.steps < longest)
        self.slopes = self.values.diff() / self.steps * self.is_step
        self.bends = _spline_bends(self.steps, self.slopes, self.is_curved)

    def __call__(self, grid: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Its values, where an NN interval covers them, and where at least no long hole lies."""
        piece = torch.searchsorted(self.knots, grid.expand(len(self.time), -1).contiguous())
        piece = piece.sub(1).clamp(min=0)
        step, slope = self.steps.gather(1, piece), self.slopes.gather(1, piece)
        first, second = self.bends.gather(1, piece), self.bends.gather(1, piece + 1)
        since = grid - self.time.gather(1, piece)
        until = step - since
        bend = until * ((step + until) * first + (step + since) * second) / (6 * step)
        series = self.values.gather(1, piece) + since * (slope - bend)
        is_inside = until <= 1.001 * self.values.gather(1, piece + 1) / 1000
        return series, self.is_step.gather(1, piece) & is_inside, self.is_curved.gather(1, piece)


def _spline_bends(steps: Tensor, slopes: Tensor, is_curved: Tensor) -> Tensor:
    """The second derivative at each knot, by Jacobi's iteration. It is zero beside a hole."""
    before, after = steps[:, :-1], steps[:, 1:]
    gain = (is_curved[:, :-1] & is_curved[:, 1:]) / (2 * (before + after))
    right, bends = 6 * slopes.diff(), pad(torch.zeros_like(gain), (1, 1))
    for _ in range(_SPLINE_STEPS):
        bends = pad(gain * (right - before * bends[:, :-2] - after * bends[:, 2:]), (1, 1))
    return bends
