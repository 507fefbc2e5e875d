"""The normalised least-mean-squares adaptive filter. Its recursion runs on the host."""

import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError


def lms_filter(reference: Tensor, desired: Tensor, *, taps: int = 15, step: float = 0.05) -> Tensor:
    """Return the part of `desired` that an adaptive FIR filter predicts from `reference`.

    Both are `(..., time)`. With `u` the last `taps` reference samples and `e` the prediction error,
    each sample moves the weights by `step * e * u / (u.u + floor)`. The floor is what `u.u` is on
    average, so the result does not depend on the unit and a pause does not unlearn the weights.
    No gradient passes through.
    """
    from ecg_torch.dsp.host.lms import adapt  # Numba is slow to import

    if taps < 1 or not 0 < step < 2:
        raise EcgTorchError(f"LMS needs taps >= 1 and 0 < step < 2, not {taps} and {step}.")
    if reference.shape != desired.shape:
        raise EcgTorchError("LMS needs a reference of the same shape as the signal.")
    if desired.numel() == 0:
        return desired.clone()
    inputs, targets = (
        x.detach().cpu().double().reshape(-1, x.shape[-1]).contiguous().numpy()
        for x in (reference, desired)
    )
    predicted = torch.from_numpy(adapt(inputs, targets, taps, step))
    return predicted.reshape(desired.shape).to(desired)


def line_enhancer(x: Tensor, *, taps: int = 15, step: float = 0.05, delay: int = 1) -> Tensor:
    """Keep what a signal predicts of itself, by a normalised LMS filter. White noise is left out.

    Args:
        x: `(..., time)` samples.
        taps: The length of the filter.
        step: Its normalised rate of adaptation.
        delay: How many samples ahead it predicts.

    Returns:
        The prediction, in the same shape and unit, without a gradient.
    """
    if delay < 1:
        raise EcgTorchError(f"The line enhancer needs a delay of at least 1 sample, not {delay}.")
    past = torch.nn.functional.pad(x, (delay, 0))[..., : x.shape[-1]]
    return lms_filter(past, x, taps=taps, step=step)
