"""Place a beat on its dominant deflection, whatever the lead's polarity."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.detect.qrs.conditioning import runs_to_mask
from ecg_torch.detect.qrs.front_end import peak_offsets, split_bands, to_input_positions
from ecg_torch.dsp.moving import moving_average, narrow_median
from ecg_torch.dsp.ragged import clamp_to_rows, split_positions, windows_at
from ecg_torch.dsp.windows import banded_products

SHAPE_BAND = (1.0, 32.0)
_REACH_S, _FLANK_S = 0.08, 0.16  # either side of a beat: its complex, and the level around that
# A complex leans from -1 (down) to 1 (up). These are added for the side that each rule prefers.
_EARLIER_BONUS, _HABIT_BONUS, _KIN_BONUS = 0.2, 0.25, 0.4
_HABIT_BEATS = 15
_KIN_BEATS, _KIN_ROUNDS = 32, 3  # on each side; rounds of voting
_WIDEST_SPIKE_S, _SPIKED_S = 0.012, 0.12


def locate_r_peaks(shape: Tensor, rate: float, near: Tensor) -> Tensor:
    """Return fractional samples of the R peaks `near` those samples of a `SHAPE_BAND` signal.

    Where a complex goes up and down about equally far, the earlier lobe is preferred, and so is
    the side that the beats around it took, so that the choice does not flicker.
    """
    lean, top, bottom = _lobes(shape, rate, near)
    lean = lean + _HABIT_BONUS * moving_average(lean.sign(), _HABIT_BEATS)
    return _vertices(shape, torch.where(lean >= 0, top, bottom))


def locate_steady_r_peaks(shape: Tensor, rate: float, near: Tensor) -> Tensor:
    """As `locate_r_peaks`, but the beats of one shape decide together which lobe is their R.

    It takes positions in `(rows, time)`, and returns samples within each one's row.
    """
    if not len(near):
        return near.double()
    # The high-pass sinks a wide complex, which would let its Q wave pass for the larger lobe.
    flanks = windows_at(shape, near, round(_FLANK_S * rate), round(_FLANK_S * rate) + 1)
    lean, top, bottom = _lobes(shape, rate, near, flanks.median(dim=1).values)
    kinship = _kinship(shape, rate, near)

    def among_kin(values: Tensor) -> Tensor:
        return (kinship * pad(values, (_KIN_BEATS,) * 2).unfold(0, 2 * _KIN_BEATS + 1, 1)).sum(
            dim=1
        )

    shared = choice = among_kin(lean)
    for _ in range(_KIN_ROUNDS):
        choice = shared + _KIN_BONUS * among_kin(choice.sign())
    return _vertices(shape, torch.where(choice >= 0, top, bottom))


def without_spikes(shape: Tensor, rate: float, near: Tensor, leads: Tensor, fs: float) -> Tensor:
    """`shape`, but `near` those positions as it would be without the leads' pacing spikes."""
    reach, width = round(_SPIKED_S * rate), 2 * math.ceil(_WIDEST_SPIKE_S * fs) + 1
    around = torch.stack([near - reach, near + reach], dim=1)
    half, centres = round(2 * _SPIKED_S * fs), to_input_positions(near, fs, rate)
    pieces = windows_at(leads, centres, half + width // 2, half + width // 2)
    row, inside = split_positions(centres[:, None] + torch.arange(-half, half, device=near.device))
    is_within = (inside >= 0) & (inside < leads.shape[1])
    medians = narrow_median(pieces.unfold(1, width, 1).unbind(2))
    smooth = leads.index_put((row[is_within], inside[is_within]), medians[is_within])
    return split_bands(smooth, fs, rate, SHAPE_BAND)[0].where(
        runs_to_mask(around, shape.shape), shape
    )


def _lobes(
    shape: Tensor, rate: float, near: Tensor, baseline: Tensor | float = 0
) -> tuple[Tensor, Tensor, Tensor]:
    """How far each complex leans up (1) or down (-1), and its highest and lowest sample."""
    reach = round(_REACH_S * rate)
    windows = windows_at(shape, near, reach, reach + 1)
    (up, top), (down, bottom) = windows.max(dim=1), windows.min(dim=1)
    lean = ((up + down - 2 * baseline) / (up - down)).nan_to_num().clamp(-1, 1)
    return lean + _EARLIER_BONUS * (bottom - top).sign(), near - reach + top, near - reach + bottom


def _vertices(shape: Tensor, peaks: Tensor) -> Tensor:
    peaks = clamp_to_rows(peaks, shape.shape[-1])
    return split_positions(peaks)[1].double() + peak_offsets(shape, peaks)


def _kinship(shape: Tensor, rate: float, near: Tensor) -> Tensor:
    """`(beats, neighbours)` weights that sum to 1, and are large for complexes of like shape."""
    reach = round(_REACH_S * rate)
    windows = windows_at(shape, near, reach, reach + 1)
    windows = normalize((windows / windows.abs().amax(dim=1, keepdim=True)).nan_to_num(), dim=1)
    row = split_positions(near)[0]
    is_same_row = pad(row, (_KIN_BEATS,) * 2).unfold(0, 2 * _KIN_BEATS + 1, 1) == row[:, None]
    correlation = banded_products(windows, _KIN_BEATS).T * is_same_row
    return normalize(correlation.clamp(min=0).square_().square_().square_(), p=1, dim=1)
