"""Time beats to a fraction of a sample, by laying each over the mean of the normal ones."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.detect.qrs.front_end import vertex_offsets
from ecg_torch.dsp.ragged import Padding, in_each_lead, windows_at

_HALF_S, _FARTHEST_S = 0.09, 0.06  # of a complex; that it may be shifted
_BLUR_S, _LEAST_BLUR = 0.005, 0.8  # a Gaussian's deviation, and its least in samples
_TEMPLATE_BEATS, _SHARPNESS = 128, 8  # once to twice as many, weighted by this power of likeness
_LEAST_LIKENESS = 0.5  # of a beat that is moved
_SUREST_FIT = 0.99  # so that no lead is trusted without bound


def align_beats(
    signals: Tensor, fs: float, positions: Tensor, is_normal: Tensor
) -> tuple[Tensor, Tensor]:
    """How many samples from its position in `(recordings, leads, time)` each beat fits best, and
    the correlation there. That also undoes a detector's change between lobes, or between leads.
    """
    half, reach = round(_HALF_S * fs), max(2, round(_FARTHEST_S * fs))
    padding, device = Padding.of(positions, len(signals)), signals.device
    places, is_normal = padding.pad(positions), padding.pad(is_normal, False)
    places, side = in_each_lead(places, signals.shape[1]), half + reach + 1
    # Slopes are free of the baseline, and the blur makes the correlation's top a parabola.
    slopes = windows_at(signals, places, side, side).diff().nan_to_num_(0, 0, 0)
    index = torch.arange(slopes.shape[3], device=device)
    lags = (index[:, None] - index).to(signals) / max(_BLUR_S * fs, _LEAST_BLUR)
    blur = (-lags.square() / 2).exp() * (lags.abs() < 4)
    slopes = slopes / slopes.abs().amax(dim=3, keepdim=True).clamp(min=1e-30)
    slopes = normalize(slopes @ blur, dim=3)
    taper = torch.hann_window(2 * half + 1, False, device=device).to(signals).sqrt()
    template = normalize(_template(slopes, is_normal)[..., reach:-reach] * taper, dim=2)
    shifted = pad(template, (2 * reach,) * 2).unfold(2, slopes.shape[3], 1).flip(2)
    fits = slopes @ shifted.mT
    usual = fits.amax(dim=3).where(is_normal, torch.nan).nanmedian(dim=2, keepdim=True).values
    trust = usual.nan_to_num().clamp(0, _SUREST_FIT) ** 2
    trust = trust / (1 - trust) * slopes.any(dim=3)
    fit = padding.unpad((normalize(trust, p=1, dim=0)[..., None] * fits).sum(dim=0))
    best = fit[:, 1:-1].argmax(dim=1, keepdim=True)
    before, top, after = fit.gather(1, best + index[:3]).T
    shifts = best[:, 0] + 1 - reach + vertex_offsets(before, top, after)
    return shifts.where(top > _LEAST_LIKENESS, 0), top


def _template(slopes: Tensor, is_normal: Tensor) -> Tensor:
    """From `(leads, recordings, beats, time)`, a mean of some of each recording's normal beats."""
    ranks = is_normal.cumsum(dim=1)
    is_chosen = is_normal & ((ranks - 1) % (ranks[:, -1:] // _TEMPLATE_BEATS).clamp(min=1) == 0)
    order = is_chosen.long().argsort(dim=1, descending=True, stable=True)[:, : 2 * _TEMPLATE_BEATS]
    recordings = torch.arange(len(order), device=order.device)
    chosen = slopes[:, recordings[:, None], order] * is_chosen.gather(1, order)[..., None]
    # The beat that is most like the others leads, since a mean of both lobes' timings is no beat.
    kinship = (chosen @ chosen.mT).mean(dim=0).clamp(min=0) ** _SHARPNESS
    return (kinship[recordings, kinship.sum(dim=2).argmax(dim=1), None] @ chosen)[:, :, 0]
