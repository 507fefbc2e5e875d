"""An IIR filter as matrix products over blocks of samples.

Inside a block the output is the input times a Toeplitz matrix, plus the response to the state
that the block starts in. A log-step scan carries that state from block to block.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError

BLOCK = 64
_MAX_SCAN_STEPS = 30
# Smaller entries change nothing, and would make slow denormal numbers in float32.
_NEGLIGIBLE = 1e-20


class BlockFilter(NamedTuple):
    """The first three multiply row vectors from the right; `carries` multiply columns."""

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
    while len(carries) < _MAX_SCAN_STEPS and carry.abs().max() > torch.finfo(dtype).eps / 16:
        carries.append(carry)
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


def filter_blocks(design: BlockFilter, blocks: Tensor) -> Tensor:
    """Filter `(rows, n, BLOCK)` samples from rest."""
    flat = blocks.flatten(0, 1)
    states = _forward_states(design, (design.to_state.T @ flat.T).unflatten(1, blocks.shape[:2]))
    return (flat @ design.response).addmm_(states.T, design.from_state).view_as(blocks)


def filter_blocks_both_ways(design: BlockFilter, blocks: Tensor) -> Tensor:
    """Filter from rest, then backward from a steady state. The first result is never formed:
    both passes are linear, so their matrices are multiplied instead."""
    flat, response, from_state = blocks.flatten(0, 1), design.response, design.from_state
    to_back_state = design.to_state.flip(0)
    gathered = torch.cat([design.to_state, response @ to_back_state], dim=1).T @ flat.T
    ends, starts = gathered.chunk(2)
    states = _forward_states(design, ends.unflatten(1, blocks.shape[:2]))
    starts = starts.addmm((from_state @ to_back_state).T, states).unflatten(1, blocks.shape[:2])
    last_states = states.view_as(starts)[..., -1]
    last_output = blocks[:, -1] @ response[:, -1] + from_state[:, -1] @ last_states
    settled = design.steady_state[:, None, None] * last_output[:, None]
    back_states = _scan(design, torch.cat([starts[..., 1:], settled], dim=2), backward=True)
    readout = torch.cat([from_state @ response.T, from_state.flip(1)])
    output = flat @ (response @ response.T)
    return output.addmm_(torch.cat([states, back_states]).T, readout).view_as(blocks)


def _forward_states(design: BlockFilter, ends: Tensor) -> Tensor:
    at_rest = torch.zeros_like(ends[..., :1])
    return _scan(design, torch.cat([at_rest, ends[..., :-1]], dim=2), backward=False)


def _scan(design: BlockFilter, states: Tensor, *, backward: bool) -> Tensor:
    """From what each block's neighbour leaves it, `(order, rows, n)`, to the state that it starts
    in, `(order, rows * n)`. States are columns, because BLAS is slow with few columns."""
    for step, carry in enumerate(design.carries):
        reach = 2**step
        if reach >= states.shape[2]:
            break
        carried = (carry @ states.flatten(1)).view_as(states)
        if carry.requires_grad:  # its gradient needs the states as they were
            states = states.clone()
        if backward:
            states[..., :-reach] += carried[..., reach:]
        else:
            states[..., reach:] += carried[..., :-reach]
    return states.flatten(1)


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
