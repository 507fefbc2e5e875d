"""Differentiable signal processing on `(..., time)` tensors."""

from ecg_torch.dsp.cwt import cwt
from ecg_torch.dsp.denoise import (
    FilterChain,
    WaveletBandpass,
    WaveletShrinkage,
    wavelet_bandpass,
    wavelet_shrink,
)
from ecg_torch.dsp.dwt import DWT, wavedec, waverec
from ecg_torch.dsp.envelope import homomorphic_envelope
from ecg_torch.dsp.filters import CutoffFilter, IIRFilter
from ecg_torch.dsp.iir import butterworth, sosfilt, sosfiltfilt
from ecg_torch.dsp.lms import line_enhancer
from ecg_torch.dsp.resample import resample

__all__ = [
    "DWT",
    "CutoffFilter",
    "FilterChain",
    "IIRFilter",
    "WaveletBandpass",
    "WaveletShrinkage",
    "butterworth",
    "cwt",
    "homomorphic_envelope",
    "line_enhancer",
    "resample",
    "sosfilt",
    "sosfiltfilt",
    "wavedec",
    "wavelet_bandpass",
    "wavelet_shrink",
    "waverec",
]
