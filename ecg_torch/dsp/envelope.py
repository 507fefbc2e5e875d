"""Amplitude envelopes of `(..., time)` signals."""

import torch
from torch import Tensor

from ecg_torch.dsp.iir import butterworth


def hilbert_envelope(x: Tensor) -> Tensor:
    """The magnitude of the analytic signal."""
    length = x.shape[-1]
    spectrum = torch.fft.rfft(x)
    gain = x.new_ones(spectrum.shape[-1])
    gain[1 : (length + 1) // 2] = 2
    return torch.fft.ifft(spectrum * gain, length).abs()


def homomorphic_envelope(x: Tensor, fs: float, *, cutoff: float = 8.0) -> Tensor:
    """The slow factor of the amplitude: exp(lowpass(log |x|)).

    The logarithm turns a slow swell times a fast ripple into a sum, which a filter can split.

    Args:
        x: `(..., time)` samples.
        fs: Their rate in hertz.
        cutoff: Of the low-pass, in hertz.

    Returns:
        The envelope, in the same shape and unit.
    """
    amplitude = hilbert_envelope(x)
    floor = 1e-5 * amplitude.amax(-1, keepdim=True) + torch.finfo(x.dtype).tiny
    return butterworth((amplitude + floor).log(), fs, high=cutoff, order=1).exp()
