"""Show what the atria do between two beats: a P wave that no QRS follows, or waves of flutter."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.rhythm.beat_windows import DIASTOLE, DIASTOLE_STEP, RATE, WINDOW

N_DIASTOLE_VIEWS = 4

# The shipped weights were fitted to features with these numbers, so a change needs a new fit.
_NEXT_QRS_S, _FADE_S = 0.07, 0.04  # a view has faded out, over the second time, before the first
_FAR_S = 0.6  # no P wave that comes earlier than this before a beat has started it
_OWN_WEIGHT = 0.05  # in the mean of the like beats, for when none of them has so long a diastole
_LEAST_P_ENERGY = 0.002  # of a P wave of 3% of the QRS; a smaller one matches nothing
_SMALL = 0.25  # brings a full match, or a far beat, to the size of a large P wave


class Diastoles(NamedTuple):
    """The `(..., beats, DIASTOLE)` samples after each beat, and the seconds until the next one."""

    waves: Tensor
    until: Tensor


def view_diastoles(nearby: Diastoles, own: slice, kinship: Tensor, p_wave: Tensor) -> list[Tensor]:
    """`N_DIASTOLE_VIEWS` of `(blocks, beats, WINDOW)`, which end where the next QRS begins.

    They are the lead; the same less the mean of the like beats, in which the T wave cancels; its
    match with the patient's `p_wave`; and the time that is left until the next beat.
    `kinship` weighs the `nearby` beats for each of a block's `own`.
    """
    waves, margin = nearby.waves, (DIASTOLE - WINDOW) // 2
    steps = torch.arange(margin, margin + WINDOW, device=waves.device).to(waves)
    left = nearby.until[..., None] - (_NEXT_QRS_S + steps * (DIASTOLE_STEP / RATE))
    shows = (left / _FADE_S).clamp(0, 1)
    shown = waves[..., margin : margin + WINDOW] * shows
    total = kinship @ shows + _OWN_WEIGHT
    usual = (kinship @ shown + _OWN_WEIGHT * shown[:, own]) / total
    shown, shows = shown[:, own], shows[:, own]
    return [
        shown,
        shown - usual * shows,
        waves[:, own] @ _matched_filter(p_wave[:, 0, ::DIASTOLE_STEP]) * shows,
        left[:, own].clamp(0, _FAR_S) * (_SMALL / _FAR_S),
    ]


def _matched_filter(p_wave: Tensor) -> Tensor:
    """`(blocks, DIASTOLE, WINDOW)`: the `(blocks, taps)` wave at every delay."""
    taps = _SMALL * p_wave / (p_wave.square().sum(dim=1, keepdim=True) + _LEAST_P_ENERGY)
    return pad(taps, (WINDOW - 1, WINDOW - 1)).unfold(1, WINDOW, 1).flip(2)
