"""An IIR filter as matrix products over blocks of samples.

Inside a block the output is the input times a Toeplitz matrix, plus the response to the state
that the block starts in. A log-step scan carries that state from block to block.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError

BLOCK = 32
_MAX_SCAN_STEPS = 30
# Smaller entries change nothing, and would make slow denormal numbers in float32.
_NEGLIGIBLE = 1e-20


class BlockFilter(NamedTuple):
    """Matrices that multiply row vectors of samples or states from the right."""

    response: Tensor
    to_state: Tensor
    from_state: Tensor
    carries: tuple[Tensor, ...]  # the state's transition over 1, 2, 4, ... blocks
    steady_state: Tensor  # under a constant input of one
    dc_gain: Tensor


def design_blocks(sos: Tensor, dtype: torch.dtype, device: torch.device) -> BlockFilter:
    """Turn second-order sections into block matrices, differentiably and in float64."""
    transition, drive, readout, direct = _balance(*_cascade(sos.double().cpu()))
    identity = torch.eye(len(drive), dtype=torch.float64, device="cpu")
    powers = identity[None]
    carry = transition
    while len(powers) < BLOCK:
        powers, carry = torch.cat([powers, powers @ carry]), carry @ carry
    impulse = torch.cat([direct[None], (readout @ powers[:-1]) @ drive])
    position = torch.arange(BLOCK, device="cpu")
    carries: list[Tensor] = []
    while len(carries) < _MAX_SCAN_STEPS and carry.abs().max() > torch.finfo(dtype).eps ** 1.5:
        carries.append(carry.T)
        carry = carry @ carry
    steady_state = torch.linalg.solve(identity - transition, drive)

    def cast(matrix: Tensor) -> Tensor:
        flushed = matrix - (matrix * (matrix.abs() < _NEGLIGIBLE)).detach()
        return flushed.to(device, dtype).contiguous()

    return BlockFilter(
        response=cast(impulse[(position - position[:, None]).abs()].triu()),
        to_state=cast((powers @ drive).flip(0)),
        from_state=cast((readout @ powers).T),
        carries=tuple(map(cast, carries)),
        steady_state=cast(steady_state),
        dc_gain=cast(readout @ steady_state + direct),
    )


def filter_blocks(design: BlockFilter, blocks: Tensor, *, backward: bool = False) -> Tensor:
    """Filter `(rows, n, BLOCK)` samples: forward from rest, or backward from a steady state."""
    response, to_state, from_state = design.response, design.to_state, design.from_state
    if backward:
        response, to_state, from_state = response.T, to_state.flip(0), from_state.flip(1)
    ends = blocks @ to_state
    if backward:
        first = blocks[:, -1:, -1:] * design.steady_state
        states = torch.cat([ends[:, 1:], first], dim=1)
    else:
        states = torch.cat([torch.zeros_like(ends[:, :1]), ends[:, :-1]], dim=1)
    for step, carry in enumerate(design.carries):
        reach = 2**step
        if reach >= states.shape[1]:
            break
        source = states[:, reach:] if backward else states[:, :-reach]
        target = states[:, :-reach] if backward else states[:, reach:]
        target += (source.clone() if carry.requires_grad else source) @ carry
    output = blocks.flatten(0, 1) @ response
    return output.addmm_(states.flatten(0, 1), from_state).view_as(blocks)


def _cascade(sos: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """State-space form of sections in series, each in transposed direct form II."""
    sos = sos / sos[:, 3:4]
    if not ((sos[:, 5].abs() < 1) & (sos[:, 4].abs() < 1 + sos[:, 5])).all():
        raise EcgTorchError("The filter is unstable. Its poles must lie inside the unit circle.")
    unit = torch.eye(2 * len(sos) + 1, dtype=sos.dtype, device=sos.device)
    # Each signal is a row of weights on (states..., input).
    signal, rows = unit[-1], []
    for index, (b0, b1, b2, _, a1, a2) in enumerate(sos):
        output = b0 * signal + unit[2 * index]
        rows += [b1 * signal - a1 * output + unit[2 * index + 1], b2 * signal - a2 * output]
        signal = output
    update = torch.stack(rows)
    return update[:, :-1], update[:, -1], signal[:-1], signal[-1]


def _balance(
    transition: Tensor, drive: Tensor, readout: Tensor, direct: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Change basis so that a state's norm is the energy of the output that it causes.

    Direct-form states cancel each other at low cut-offs, which float32 cannot carry.
    """
    with torch.no_grad():
        identity = torch.eye(len(drive), dtype=drive.dtype, device=drive.device)
        basis, power = torch.cat([readout[None], 1e-7 * identity]), transition
        for _ in range(24):
            basis = torch.linalg.qr(torch.cat([basis, basis @ power]), mode="r").R
            power = power @ power
        inverse = torch.linalg.solve_triangular(basis, identity, upper=True)
    return basis @ transition @ inverse, basis @ drive, readout @ inverse, direct
