"""IIR filters as modules, which stay stable when they are learned."""

import math
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from ecg_torch.dsp.iir import check_cutoff, sosfilt, sosfiltfilt
from ecg_torch.dsp.stage import FilterStage
from ecg_torch.dsp.state import register_coefficients
from ecg_torch.errors import EcgTorchError, check_choice

_MAX_REFLECTION = 1 - 1e-9


class IIRFilter(nn.Module):
    """A filter of second-order sections.

    Denominators are held as reflection coefficients under a tanh, so every value is stable.

    Args:
        sos: `(sections, 6)` second-order sections in SciPy's layout, as an array or a tensor.
        zero_phase: Filters forward and backward.
        learnable: Makes the coefficients parameters.
    """

    numerators: Tensor
    reflections: Tensor

    def __init__(self, sos: Any, *, zero_phase: bool = False, learnable: bool = False) -> None:
        super().__init__()
        sections = torch.from_numpy(np.array(sos, dtype=np.float64))
        sosfilt(sections, sections.new_zeros(1))  # refuses a malformed or unstable design
        sections = sections / sections[:, 3:4]
        a1, a2 = sections[:, 4], sections[:, 5]
        reflections = torch.stack([a1 / (1 + a2), a2], dim=1) / _MAX_REFLECTION
        register_coefficients(self, "numerators", sections[:, :3].clone(), learnable)
        register_coefficients(self, "reflections", reflections.atanh(), learnable)
        self.zero_phase = zero_phase

    @property
    def sos(self) -> Tensor:
        """The present sections, in SciPy's layout."""
        first, second = (self.reflections.double().tanh() * _MAX_REFLECTION).unbind(1)
        first = first.clamp(-1 + 1e-15 / (1 + second), 1 - 1e-15 / (1 + second))
        denominators = torch.stack([torch.ones_like(first), first * (1 + second), second], dim=1)
        return torch.cat([self.numerators.double(), denominators], dim=1)

    def forward(self, x: Tensor) -> Tensor:
        """Filter a signal.

        Args:
            x: `(..., time)` samples, at the rate that the sections were designed for.

        Returns:
            Samples of the same shape and unit.
        """
        return sosfiltfilt(self.sos, x) if self.zero_phase else sosfilt(self.sos, x)


class CutoffFilter(FilterStage):
    """A zero-phase high-pass or low-pass that is designed for each sampling rate.

    Args:
        kind: The side that passes.
        cutoff: In hertz. For `cheby2` it is the edge of the stop band.
        order: Of each of the two passes.
        family: Butterworth, or Chebyshev type II.
        attenuation: Of the stop band of `cheby2`, in dB.
        learnable: Makes the cut-off a parameter.
    """

    log_cutoff: Tensor
    prototype: Tensor

    def __init__(
        self,
        kind: Literal["highpass", "lowpass"],
        cutoff: float,
        *,
        order: int = 2,
        family: Literal["butter", "cheby2"] = "butter",
        attenuation: float = 40.0,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        check_choice("filter kind", kind, ("highpass", "lowpass"))
        check_choice("filter family", family, ("butter", "cheby2"))
        check_cutoff(cutoff, math.inf)
        if order < 1:
            raise EcgTorchError(f"A filter's order must be 1 or more, not {order}.")
        self.design = {"N": order, "rs": attenuation, "btype": kind, "ftype": family}
        self.register_buffer("prototype", torch.zeros((order + 1) // 2, 6, dtype=torch.float64))
        log_cutoff = torch.tensor(math.log(cutoff), dtype=torch.float64)
        register_coefficients(self, "log_cutoff", log_cutoff, learnable)
        self.nominal_cutoff = cutoff
        self.is_odd = order % 2 == 1

    @property
    def cutoff(self) -> float:
        """The present cut-off in hertz."""
        return math.exp(self.log_cutoff.item())

    def sections(self, fs: float) -> Tensor:
        """Design the filter, by the all-pass substitution for z.

        Args:
            fs: The sampling rate in hertz.

        Returns:
            `(sections, 6)` second-order sections.
        """
        check_cutoff(self.nominal_cutoff, fs)
        if not self.prototype.any():
            self._design_prototype()
        relative = (self.log_cutoff.double().exp() / fs).clamp(1e-6, 0.4999)
        shift = torch.tan(math.pi * (0.25 - relative))
        zero, one = torch.zeros_like(shift), torch.ones_like(shift)
        second_order = torch.stack(
            [
                torch.stack([one, -2 * shift, shift**2]),
                torch.stack([-shift, 1 + shift**2, -shift]),
                torch.stack([shift**2, -2 * shift, one]),
            ]
        )
        first_order = torch.stack([one, -shift, zero, -shift, one, zero, zero, zero, zero])
        polynomials = self.prototype.double().view(-1, 2, 3)
        moved = torch.where(
            (polynomials[..., 2:] == 0) & self.is_odd,
            polynomials @ first_order.view(3, 3),
            polynomials @ second_order,
        )
        return (moved / moved[:, 1:, :1]).flatten(1)

    def forward(self, x: Tensor, fs: float) -> Tensor:
        return sosfiltfilt(self.sections(fs), x)

    def _design_prototype(self) -> None:
        """The filter with its cut-off at a quarter of the rate, from where `sections` moves it."""
        # scipy.signal takes a second to import, which a checkpoint that holds the result saves.
        from scipy.signal import iirfilter

        self.prototype.copy_(torch.from_numpy(iirfilter(Wn=0.5, output="sos", **self.design)))
