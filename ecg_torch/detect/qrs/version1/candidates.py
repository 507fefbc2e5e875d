"""Every burst of QRS-band energy in a lead, described by its own shape and its surroundings."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.fiducial import SHAPE_BAND
from ecg_torch.detect.qrs.front_end import filter_residue, peak_offsets, split_bands
from ecg_torch.dsp.moving import moving_max

RATE = 100.0
BLOCK = 50  # samples that share one amplitude level
_QRS_BAND = (4.0, 28.0)
_SPACING = 5  # a candidate is the tallest in this many points of the envelope
_FAINTEST = 0.04  # of the level nearby
_SHAPE_REACH = 24
_ENVELOPE_POOL, _ENVELOPE_REACH = 5, 24
_COMPLEX_REACH = 11
_NEAR_BLOCKS, _FAR_BLOCKS, _FAR_STRIDE = 7, 15, 4
N_LEVELS = 6
N_FEATURES = 2 * _SHAPE_REACH + 2 * _ENVELOPE_REACH + N_LEVELS


class Candidates(NamedTuple):
    """`peaks` are samples at `RATE`, `heights` the energy there, and `features` have no unit."""

    peaks: Tensor
    heights: Tensor
    features: Tensor
    shape: Tensor  # the whole lead in `SHAPE_BAND`
    band: Tensor  # and in the QRS band


def find_candidates(lead: Tensor, fs: float) -> Candidates:
    shape, band = split_bands(lead, fs, RATE, SHAPE_BAND, _QRS_BAND)
    energy = pad(band, (0, -len(band) % BLOCK)).abs_()
    envelope = reduce(torch.maximum, energy.view(-1, _ENVELOPE_POOL).unbind(dim=1))
    levels = _levels(envelope.view(-1, BLOCK // _ENVELOPE_POOL))
    faintest = _FAINTEST * torch.minimum(levels[:, 0], levels[:, 1])
    peaks = _peaks(energy, envelope, faintest.repeat_interleave(BLOCK // _ENVELOPE_POOL))
    peaks = peaks[energy[peaks] > filter_residue(lead, fs, RATE, peaks)]
    heights = energy[peaks]
    scale = heights.reciprocal()[:, None]
    waves = _windows(shape, peaks, _SHAPE_REACH).mul_(4 * scale * band[peaks, None].sign())
    around = _windows(envelope, peaks // _ENVELOPE_POOL, _ENVELOPE_REACH).mul_(scale)
    parts = [
        waves.clamp_(-8, 8).mul_(0.5),
        around.clamp_(0.01, 30).log_().mul_(0.6),
        (levels[peaks // BLOCK] * scale).clamp_(0.01, 30).log_(),
    ]
    return Candidates(peaks, heights, torch.cat(parts, dim=1), shape, band)


def unit_complexes(candidates: Candidates, peaks: Tensor) -> Tensor:
    """Cut the complexes at `peaks`, aligned to a fraction of a sample and scaled to unit norm."""
    wide = _windows(candidates.shape, peaks, _COMPLEX_REACH + 1)
    shift = peak_offsets(candidates.band, peaks)[:, None]
    aligned = wide[:, 1:-1] + shift * (wide[:, 2:] - wide[:, :-2]) / 2
    centred = aligned - aligned.mean(dim=1, keepdim=True)
    centred = centred / centred.abs().amax(dim=1, keepdim=True)
    return (centred / centred.norm(dim=1, keepdim=True)).nan_to_num()


def _peaks(energy: Tensor, envelope: Tensor, faintest: Tensor) -> Tensor:
    tallest = (envelope == moving_max(envelope, _SPACING)) & (envelope > faintest)
    pools = tallest.nonzero()[:, 0]
    within = energy.view(-1, _ENVELOPE_POOL).index_select(0, pools).max(dim=1).indices
    return pools * _ENVELOPE_POOL + within


def _windows(x: Tensor, centres: Tensor, reach: int) -> Tensor:
    return pad(x, (reach, reach)).unfold(0, 2 * reach, 1).index_select(0, centres)


def _levels(blocks: Tensor) -> Tensor:
    """Per block: the usual height of beats before and after it, near and far, and the floor.

    Both sides are given, so that a change of gain is seen for what it is.
    """
    tall = moving_max(blocks.amax(dim=1), 3)
    near = _medians(tall, _NEAR_BLOCKS)
    far = _medians(tall[::_FAR_STRIDE], _FAR_BLOCKS)
    far = [side.repeat_interleave(_FAR_STRIDE)[: len(tall)] for side in far]
    means = _mirrored(blocks.mean(dim=1), _NEAR_BLOCKS - 1).unfold(0, _NEAR_BLOCKS, 1).mean(dim=1)
    floor = [means[: len(tall)], means[_NEAR_BLOCKS - 1 :]]
    return torch.stack([*near, *far, *floor], dim=1)


def _medians(x: Tensor, width: int) -> list[Tensor]:
    """The medians of the `width` values up to each one, and from it on."""
    medians = _mirrored(x, width - 1).unfold(0, width, 1).median(dim=1).values
    return [medians[: len(x)], medians[width - 1 :]]


def _mirrored(x: Tensor, reach: int) -> Tensor:
    index = torch.arange(-reach, len(x) + reach, device=x.device) % (2 * len(x))
    return x[torch.minimum(index, 2 * len(x) - 1 - index)]
