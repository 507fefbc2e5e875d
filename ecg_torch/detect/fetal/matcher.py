"""A matched filter over all leads that follows the noise from moment to moment."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.fetal.templates import (
    average_beat,
    centre_beats,
    correlate,
    loaded_inverse,
    usual_value,
)
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.windows import extract_windows

_REACH_S = 0.04
_BLOCK_S = 0.05
_BLOCKS = 11  # about one fetal cycle
_LOADING = 0.02
_SPECTRUM_S = 0.128
_SPECTRUM_FLOOR = 0.02
_MISSING_VARIANCE = 1e3
_MEDIAN_TO_DEVIATION = 1.4826


def level_gain(x: Tensor, fs: float) -> Tensor:
    """Scale each row to about unit power in every second, so that bursts do not dominate."""
    power = moving_average(x.square(), round(fs)).clamp(min=0)
    return x * (power + 0.1 * usual_value(power) + 1e-12).rsqrt()


class FetalMatcher:
    """Whitens `(leads, time)` over frequency, and across leads by their local covariance.

    A burst in one lead, or one that several share, is thus steered around while it lasts.
    """

    def __init__(self, band: Tensor, fs: float) -> None:
        self.x = _flatten_spectrum(band, fs) * (band != 0)
        self.reach, self.block = round(_REACH_S * fs), round(_BLOCK_S * fs)
        length = band.shape[1]
        blocks = pad(self.x, (0, -length % self.block)).unflatten(1, (-1, self.block))
        blocks = blocks.transpose(0, 1)
        products = (blocks @ blocks.mT / self.block).permute(1, 2, 0)
        local = moving_average(products, _BLOCKS).permute(2, 0, 1)
        usual = usual_value(local.diagonal(dim1=1, dim2=2).T)[:, 0]
        extra = usual * torch.where(blocks.any(dim=2), _LOADING, _MISSING_VARIANCE)
        self.precision = loaded_inverse(local + torch.diag_embed(extra), 0.01)
        self.weighted = (self.precision @ blocks).transpose(0, 1).flatten(1)[:, :length]

    def match(self, beats: Tensor) -> Tensor:
        """`(time,)`: the likeness to the average of `beats`, in deviations of the background."""
        return self._respond(centre_beats(self.x, beats, self.reach // 2))[0]

    def strengths(self, beats: Tensor) -> Tensor:
        """Each beat's likeness to the average of the others, which noise cannot flatter."""
        likeness, gain = self._respond(beats)
        own, weighted = (
            extract_windows(x, beats, self.reach, self.reach + 1) for x in (self.x, self.weighted)
        )
        return likeness[beats] - gain[beats] * (own * weighted).sum(dim=(0, 2)) / len(beats)

    def _respond(self, beats: Tensor) -> tuple[Tensor, Tensor]:
        template = average_beat(self.x, beats, self.reach)
        energy = (self.precision * (template @ template.T)).sum(dim=(1, 2)).clamp(min=1e-12)
        gain = energy.rsqrt().repeat_interleave(self.block)[: self.x.shape[1]]
        response = correlate(self.weighted, template)
        deviation = _MEDIAN_TO_DEVIATION * usual_value((response * gain).abs())
        gain = gain / deviation.clamp(min=1e-6)
        return response * gain, gain


def _flatten_spectrum(band: Tensor, fs: float) -> Tensor:
    """One filter for all leads, since separate ones would spoil what they have in common."""
    width = 2 * round(_SPECTRUM_S * fs / 2)
    window = torch.hann_window(width, dtype=band.dtype, device=band.device)
    spectra = torch.fft.rfft(level_gain(band, fs).unfold(1, width, width) * window)
    power = torch.view_as_real(spectra).square().sum(dim=(0, 1, 3))
    response = ((power / power.max()).nan_to_num(0) + _SPECTRUM_FLOOR).rsqrt()
    taps = (torch.fft.irfft(response).roll(width // 2) * window)[1:]
    size = 1 << (band.shape[1] + width).bit_length()
    filtered = torch.fft.irfft(torch.fft.rfft(band, size) * torch.fft.rfft(taps, size))
    return filtered[:, width // 2 - 1 :][:, : band.shape[1]]
