"""Cut beats at one rate, each centred on its QRS to a fraction of a sample."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.qrs.front_end import (
    split_bands,
    to_working_positions,
    without_offset,
    working_ratio,
)
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.ragged import split_positions, windows_at
from ecg_torch.dsp.windows import centres_of_energy

# The shipped weights were fitted to windows with these numbers, so a change needs a new fit.
RATE = 120.0
BEFORE, WINDOW = 48, 96  # samples: 0.4 s on each side of the QRS
QRS = slice(36, 62)  # from -0.10 to 0.12 s
QRST = slice(38, 84)  # from -0.08 to 0.30 s
P_WAVE = slice(14, 40)  # from -0.28 to -0.07 s
# What follows a beat is cut at half the rate, for 1.6 s and the length of a P wave, from R on.
DIASTOLE, DIASTOLE_STEP = WINDOW + 12, 2
_HIGHEST_HZ = 38.0  # so that every recorder looks alike, and no mains is left
_BASELINE_SAMPLES = (85, 61)  # of two running means in turn, which leave the wander
_CENTRING_WIDTH, _CENTRING_STEPS = 10.0, 2  # as in `centres_of_energy`
_FARTHEST = 7.0  # samples that centring may move a beat


class CutBeats(NamedTuple):
    """Each beat's `WINDOW` and `DIASTOLE` samples, and the seconds from R to its QRS's centre."""

    windows: Tensor
    diastoles: Tensor
    delays: Tensor


def cut_beats(leads: Tensor, fs: float, positions: Tensor) -> CutBeats:
    """From `(rows, time)` leads without gaps, each in its own unit, at `(beats,)` positions."""
    [wave] = split_bands(without_offset(leads), fs, RATE, (0, _HIGHEST_HZ))
    first, second = _BASELINE_SAMPLES
    wave = wave - moving_average(moving_average(wave, first), second)
    size = wave.abs().mean(dim=-1, keepdim=True)
    wave = wave / size.where(size > torch.finfo(wave.dtype).tiny ** 0.75, 1)
    near = to_working_positions(positions, fs, RATE)
    shift = centres_of_energy(wave, near, _CENTRING_WIDTH, _CENTRING_STEPS)
    shift = shift.clamp(-_FARTHEST, _FARTHEST)
    whole = shift.floor()
    rows = windows_at(wave, near + whole.long(), BEFORE + 1, WINDOW - BEFORE + 2)
    weights = _cubic_weights((shift - whole)[:, None])
    windows = rows[:, :WINDOW] * weights[0]
    for tap in (1, 2, 3):
        windows.addcmul_(rows[:, tap : tap + WINDOW], weights[tap])
    smooth, centres = moving_average(wave, DIASTOLE_STEP + 1), near + shift.round().long()
    diastoles = windows_at(smooth, centres, 0, DIASTOLE * DIASTOLE_STEP, DIASTOLE_STEP)
    ratio = float(working_ratio(fs, RATE))
    rounding = split_positions(near)[1].double() / ratio - split_positions(positions)[1]
    return CutBeats(windows, diastoles, (rounding.to(shift) + shift / ratio) / fs)


def _cubic_weights(t: Tensor) -> list[Tensor]:
    """Lagrange's, for the samples at -1, 0, 1 and 2."""
    return [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
