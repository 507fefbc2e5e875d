"""The default QRS detector: a trained network that compares each complex with the lead's own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.comparisons import REFERENCE_REACH, reference_beat
from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, Detector
from ecg_torch.detect.qrs.fiducial import SHAPE_BAND, locate_steady_r_peaks, without_spikes
from ecg_torch.detect.qrs.framing import BLOCK, GRID, RATE, SLOT, Frames, frame
from ecg_torch.detect.qrs.front_end import chunk_grid, filter_residue, split_bands, to_samples
from ecg_torch.detect.qrs.fusion import fuse_leads, strongest_within
from ecg_torch.detect.qrs.network import POSITION, PRESENCE, SPIKE, BeatNetwork
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.ragged import (
    clamp_to_rows,
    join_positions,
    positions_of,
    row_bounds,
    split_positions,
    windows_at,
)
from ecg_torch.learn.thresholds import Thresholds
from ecg_torch.shipped import like, load_shipped

_PEAK_SLOTS = 5  # a candidate is the likeliest place among so many
_SHORT_S = 100.0  # a lead this short gets the second pass throughout, and a longer one in tiles
_TILE_BLOCKS, _MARGIN_BLOCKS = 20, 14
_CLEAN_S = 3.0  # on each side of a reference beat, in which nothing is in doubt
_REFERENCE_BEATS, _REFERENCE_S = 16, 80.0  # on each side of the place that they stand for
_NOWHERE = 2**62


class LeadEvidence(NamedTuple):
    """The leads of all recordings as rows at `RATE`: their waves in `SHAPE_BAND`, the positions of
    their candidates and the log-odds, those that lie under a pacing spike, and what was read."""

    shape: Tensor
    peaks: Tensor
    logits: Tensor
    spiked: Tensor | None = None
    frames: Frames | None = None


class Evidence(NamedTuple):
    """The leads' evidence; then for all candidates, by position in the recordings at `RATE`: the
    chance that it is a beat, the lead that it comes from, and the verdict."""

    found: LeadEvidence
    peaks: Tensor
    belief: Tensor
    source: Tensor
    is_beat: Tensor


class TemplateDetector(Detector):
    """The default QRS detector: a trained convolutional network, whose weights ship with it.

    It compares each moment with the beats around it, in all the leads that it is given.

    Args:
        heart_rate_range: The lowest and highest rate in beats a minute. If it reaches above 300,
            the signal is treated as a human ECG that is played too fast.

    Examples:
        >>> from ecg_torch.data import simulate_ecg
        >>> len(TemplateDetector()(simulate_ecg(10, 250, seed=0, heart_rate=60).signal, 250))
        10
    """

    uses_all_leads = True

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        super().__init__(heart_rate_range)
        self.network = load_shipped("qrs", BeatNetwork)

    def alignment(self, fs: float) -> int:
        return chunk_grid(fs / self.speed, RATE, math.lcm(GRID, _TILE_BLOCKS * BLOCK))

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        signals = as_batch(leads)
        return locate_beats(self.weigh(signals, fs), signals, fs)

    def weigh(self, leads: Sequence[Tensor] | Tensor, fs: float) -> Evidence:
        """Judge the candidates for beats.

        Args:
            leads: `(time,)` leads without gaps, or `(recordings, leads, time)` samples.
            fs: The rate in hertz at which they look human.

        Returns:
            Each candidate's place, chance of being a beat, lead and verdict.
        """
        signals, thresholds = as_batch(leads), self.network.thresholds
        found = _weigh_leads(like(self.network, signals), signals.flatten(0, 1), fs)
        peaks, logits, source = fuse_leads(found.peaks, found.logits, signals.shape[1], RATE)
        is_beat = strongest_within(peaks, logits, thresholds["refractory_s"] * RATE)
        is_beat &= logits > thresholds["beat"]
        return Evidence(found, peaks, logits.sigmoid(), source, is_beat)


def as_batch(leads: Sequence[Tensor] | Tensor) -> Tensor:
    """`(recordings, leads, time)`, also from the leads of one recording."""
    signals = leads if isinstance(leads, Tensor) else torch.stack(list(leads))
    return signals if signals.ndim == 3 else signals[None]


def locate_beats(evidence: Evidence, signals: Tensor, fs: float) -> Tensor:
    """The positions of the beats in `signals`, each on its R in the lead that it comes from."""
    found, leads = evidence.found, signals.shape[1]
    recording, sample = split_positions(evidence.peaks)
    near = join_positions(recording * leads + evidence.source, sample)
    near, shape = near[evidence.is_beat].sort().values, found.shape
    if found.spiked is not None and len(found.spiked):
        shape = without_spikes(shape, RATE, found.spiked, signals.flatten(0, 1), fs)
    samples = to_samples(locate_steady_r_peaks(shape, RATE, near), fs, RATE)
    return join_positions(split_positions(near)[0] // leads, samples)


def _weigh_leads(network: BeatNetwork, leads: Tensor, fs: float) -> LeadEvidence:
    [shape] = split_bands(leads, fs, RATE, SHAPE_BAND)
    frames, thresholds = frame(shape), network.thresholds
    hidden, logits = network.first_pass(frames)
    if shape.shape[1] <= _SHORT_S * RATE:
        middles = row_bounds(shape).sum(dim=1) // 2
        reference = _references(shape, *_candidates(logits, thresholds), middles, thresholds)
        logits = network.second_pass(shape, reference, frames, hidden, logits)
    else:
        _revisit_doubts(network, shape, frames, hidden, logits)
    peaks, odds = _candidates(logits, thresholds)
    peaks = clamp_to_rows(peaks, shape.shape[1])
    height = windows_at(shape, peaks, SLOT, SLOT + 1).abs().amax(dim=1)
    is_real = height > filter_residue(leads, fs, RATE, peaks)
    peaks, odds = peaks[is_real], odds[is_real]
    spiked = peaks[(odds[:, SPIKE] > 0) & (odds[:, PRESENCE] > 0)]
    return LeadEvidence(shape, peaks, odds[:, PRESENCE], spiked, frames)


def _candidates(logits: Tensor, thresholds: Thresholds) -> tuple[Tensor, Tensor]:
    """The positions at which `(leads, slots, 3)` log-odds place a beat, and the three of each."""
    here = logits[..., POSITION].contiguous()
    is_likely = logits[..., PRESENCE] > thresholds["candidate"]
    slots = positions_of((here == moving_max(here, _PEAK_SLOTS)) & is_likely)
    shares = windows_at(here, slots, 1, 2).sigmoid()
    shift = (shares[:, 2] - shares[:, 0]) / shares.sum(dim=1)
    row, slot = split_positions(slots)
    peaks = join_positions(row, SLOT * slot + (SLOT * shift + (SLOT - 1) / 2).round().long())
    kept = strongest_within(peaks, shares.sum(dim=1), thresholds["refractory_s"] * RATE)
    return peaks[kept], logits[row, slot][kept]


def _revisit_doubts(
    network: BeatNetwork, shape: Tensor, frames: Frames, hidden: Tensor, logits: Tensor
) -> None:
    """Give the tiles that hold a doubtful candidate the log-odds of the second pass."""
    thresholds, blocks = network.thresholds, frames.levels.shape[2]
    peaks, odds = _candidates(logits, thresholds)
    row, sample = split_positions(peaks[odds[:, PRESENCE].abs() < thresholds["sure"]])
    if not len(row):
        return
    tile = (sample // BLOCK).clamp(0, blocks - 1) // _TILE_BLOCKS
    row, start = split_positions(join_positions(row, tile * _TILE_BLOCKS).unique()[:, None])
    width = _TILE_BLOCKS + 2 * _MARGIN_BLOCKS
    read = (start - _MARGIN_BLOCKS).clamp(0, blocks - width) + torch.arange(
        width, device=row.device
    )
    is_own = (read >= start) & (read < start + _TILE_BLOCKS)

    def tiles(x: Tensor) -> Tensor:
        return x.unflatten(1, (blocks, -1))[row, read].flatten(1, 2)

    padded = pad(shape, (0, frames.wave.shape[1] - shape.shape[1]))
    part = Frames(tiles(frames.wave), frames.levels.mT[row, read].mT)
    middles = join_positions(row, (start + _TILE_BLOCKS // 2) * BLOCK)[:, 0]
    references = _references(shape, peaks, odds, middles, thresholds)
    last = network.second_pass(tiles(padded), references, part, tiles(hidden), tiles(logits))
    own = (row.expand_as(read)[is_own], read[is_own])
    logits.unflatten(1, (blocks, -1))[own] = last.unflatten(1, (width, -1))[is_own]


def _references(
    shape: Tensor, peaks: Tensor, odds: Tensor, centres: Tensor, thresholds: Thresholds
) -> Tensor:
    """For each of the centres, the mean of the nearest beats around which nothing is in doubt."""
    doubtful = peaks[odds[:, PRESENCE].abs() < thresholds["clean"]]
    reach = round(_CLEAN_S * RATE)
    before, after = (torch.searchsorted(doubtful, peaks + side * reach) for side in (-1, 1))
    clean = peaks[(before == after) & (odds[:, PRESENCE] > 0)]
    clean = pad(clean, (_REFERENCE_BEATS,) * 2, value=_NOWHERE)
    after = torch.searchsorted(clean[_REFERENCE_BEATS:], centres)
    nearest = clean[after[:, None] + torch.arange(2 * _REFERENCE_BEATS, device=after.device)]
    is_near = (nearest - centres[:, None]).abs() < _REFERENCE_S * RATE
    nearest = nearest.where(is_near, centres[:, None])
    complexes = windows_at(shape, nearest, REFERENCE_REACH, REFERENCE_REACH + 1)
    return reference_beat(complexes, is_near.to(shape))
