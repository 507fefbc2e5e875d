"""The spectrum of the NN intervals, by Welch's method on a cubic spline through them."""

import torch
from torch import Tensor
from torch.nn.functional import pad

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
RATE = 4.0
LEAST_COVER = 0.8  # of a segment, by NN intervals
_LONGEST_BRIDGE_S = 4.0  # over a longer hole a spline would swing, so a line is drawn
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
    series, is_covered, is_bridged = (
        part.unfold(1, size, size // 2) for part in _tachogram(time, values, size)
    )
    ramp = torch.arange(size, device=series.device).to(series) - (size - 1) / 2
    series = series - series.mean(dim=2, keepdim=True)
    series = series - (series @ ramp / ramp.square().sum())[..., None] * ramp
    window = torch.hann_window(size, dtype=series.dtype, device=series.device)
    counts = (is_covered.sum(dim=2) >= LEAST_COVER * size).to(series)
    powers = torch.view_as_real(torch.fft.rfft(series * window)).square().sum(dim=3)
    energy = (counts * (is_bridged.to(series) @ window.square())).sum(dim=1, keepdim=True)
    density = 2 * (counts[:, None] @ powers)[:, 0] / (RATE * energy)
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


def _tachogram(time: Tensor, nn_ms: Tensor, size: int) -> tuple[Tensor, Tensor, Tensor]:
    """At `RATE`, from each row's first NN interval: the spline, where an NN interval covers it, and
    where at least no long hole lies."""
    time, nn_ms = pad(time, (0, 2)), pad(nn_ms, (0, 2), value=torch.nan)
    order = nn_ms.isnan().argsort(dim=1, stable=True)
    time, nn_ms = time.gather(1, order), nn_ms.gather(1, order)
    is_known, values = nn_ms.isfinite(), nn_ms.nan_to_num()
    time = time - time[:, :1]
    longest = int(time.where(is_known, 0).max() * RATE) + 1
    segments = max(2, -(-longest // (size // 2)))
    grid = torch.arange(segments * (size // 2) + size % 2, device=time.device).to(time) / RATE
    steps, is_step = time.diff().where(is_known[:, 1:], 1), is_known[:, 1:]
    is_curved = is_step & (steps < (1.5 * values[:, 1:] / 1000).clamp(min=_LONGEST_BRIDGE_S))
    slopes = values.diff() / steps * is_step
    bends = _spline_bends(steps, slopes, is_curved)
    knots = time.where(is_known, torch.inf)
    piece = torch.searchsorted(knots, grid.expand(len(time), -1).contiguous()).sub(1).clamp(min=0)
    since = grid - time.gather(1, piece)
    step, slope, first, second, value, ending = (
        part.gather(1, piece)
        for part in (steps, slopes, bends, bends[:, 1:], values, values[:, 1:])
    )
    until = step - since
    series = value + since * (
        slope - until * ((step + until) * first + (step + since) * second) / (6 * step)
    )
    is_covered = is_step.gather(1, piece) & (until <= 1.001 * ending / 1000)
    return series, is_covered, is_curved.gather(1, piece)


def _spline_bends(steps: Tensor, slopes: Tensor, is_curved: Tensor) -> Tensor:
    """The second derivative at each knot, by Jacobi's iteration. It is zero beside a hole."""
    before, after = steps[:, :-1], steps[:, 1:]
    gain = (is_curved[:, :-1] & is_curved[:, 1:]) / (2 * (before + after))
    right, bends = 6 * slopes.diff(), pad(torch.zeros_like(gain), (1, 1))
    for _ in range(_SPLINE_STEPS):
        bends = pad(gain * (right - before * bends[:, :-2] - after * bends[:, 2:]), (1, 1))
    return bends
