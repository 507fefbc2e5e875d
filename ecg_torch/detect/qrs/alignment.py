"""Time beats to a fraction of a sample, by laying each over the mean of the normal ones."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.dsp.windows import extract_windows

_HALF_S, _FARTHEST_S, _BLUR_S = 0.09, 0.06, 0.005
_TEMPLATE_BEATS = 128
_LEAST_LIKENESS = 0.5


def align_beats(
    leads: Tensor, fs: float, samples: Tensor, is_normal: Tensor
) -> tuple[Tensor, Tensor]:
    """How many samples from `samples` each beat of `(leads, time)` fits best, and the correlation
    there. That also undoes a detector's change between the lobes of a complex, or between leads.
    """
    half, reach = round(_HALF_S * fs), max(2, round(_FARTHEST_S * fs))
    if not is_normal.any():
        return leads.new_zeros(len(samples)), leads.new_zeros(len(samples))
    # Slopes are free of the baseline, and the blur makes the correlation's top a parabola.
    windows = extract_windows(leads, samples, half + reach + 1, half + reach + 1)
    slopes = windows.diff().nan_to_num_(0, 0, 0)
    index = torch.arange(slopes.shape[2], device=leads.device)
    lags = (index[:, None] - index).to(leads) / max(_BLUR_S * fs, 0.8)
    blur = (-lags.square() / 2).exp() * (lags.abs() < 4)
    slopes = normalize(
        slopes / slopes.abs().amax(dim=2, keepdim=True).clamp(min=1e-30) @ blur, dim=2
    )
    normal = is_normal.nonzero()[:, 0]
    chosen = slopes[:, normal[:: max(1, len(normal) // _TEMPLATE_BEATS)]]
    # The beat that is most like the others leads, since a mean of both lobes' timings is no beat.
    kinship = (chosen @ chosen.mT).mean(dim=0).clamp(min=0) ** 8
    template = (kinship[kinship.sum(dim=1).argmax()] @ chosen)[:, reach:-reach]
    template = normalize(
        template * torch.hann_window(2 * half + 1, False, device=leads.device).to(leads).sqrt(),
        dim=1,
    )
    shifted = pad(template, (2 * reach,) * 2).unfold(1, slopes.shape[2], 1).flip(1)
    fits = slopes @ shifted.mT
    trust = fits[:, normal].amax(dim=2).median(dim=1).values.clamp(0, 0.99) ** 2
    trust = (trust / (1 - trust))[:, None] * slopes.any(dim=2)
    fit = (normalize(trust, p=1, dim=0)[..., None] * fits).sum(dim=0)
    best = fit[:, 1:-1].argmax(dim=1, keepdim=True)
    before, top, after = fit.gather(1, best + index[:3]).T
    vertex = ((before - after) / (2 * (before + after - 2 * top))).nan_to_num().clamp(-0.5, 0.5)
    return (best[:, 0] + 1 - reach + vertex).where(top > _LEAST_LIKENESS, 0), top
