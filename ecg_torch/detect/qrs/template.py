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
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.shipped import like, load_shipped

_REFRACTORY_S = 0.15
_LEAST_LOGIT = -4.5  # of a candidate that is kept
_SURE_LOGIT = 1.5  # a first verdict nearer to even than this gets the second pass
_TILE_BLOCKS, _MARGIN_BLOCKS = 20, 14
_CLEAN_LOGIT, _CLEAN_S = 2.0, 3.0  # a reference beat has no verdict nearer to even, this near
_NOWHERE = 10**12
_REFERENCE_BEATS, _REFERENCE_S = 16, 80.0
_SHORT_S = 100.0  # a lead this short gets it throughout


class LeadEvidence(NamedTuple):
    """One lead at `RATE`: its wave in `SHAPE_BAND`, its candidates and their log-odds, those of
    them that lie under a pacing spike, and what the network read."""

    shape: Tensor
    peaks: Tensor
    logits: Tensor
    spiked: Tensor | None = None
    frames: Frames | None = None


class Evidence(NamedTuple):
    """Each lead's evidence; then for all candidates, by sample at `RATE`: the chance that it is a
    beat, the lead that it comes from, and the verdict."""

    found: list[LeadEvidence]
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
        """Tell where chunks may start, so that they see the same working signal.

        Args:
            fs: The sampling rate in hertz.

        Returns:
            The number of samples of which each start must be a multiple.
        """
        return chunk_grid(fs / self.speed, RATE, math.lcm(GRID, _TILE_BLOCKS * BLOCK))

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        """Find the beats in leads that a call has checked.

        Args:
            leads: `(time,)` leads without gaps.
            fs: The rate in hertz at which they look human.

        Returns:
            The `(beats,)` ascending samples of the R peaks.
        """
        return locate_beats(self.weigh(leads, fs), leads, fs)

    def weigh(self, leads: Sequence[Tensor], fs: float) -> Evidence:
        """Judge the candidates for beats.

        Args:
            leads: `(time,)` leads without gaps.
            fs: The rate in hertz at which they look human.

        Returns:
            Each candidate's place, chance of being a beat, lead and verdict.
        """
        network = like(self.network, leads[0])
        found = [_weigh_lead(network, lead, fs) for lead in leads]
        peaks, logits, source = fuse_leads([(each.peaks, each.logits) for each in found], RATE)
        is_beat = strongest_within(peaks, logits, _REFRACTORY_S * RATE) & (logits > 0)
        return Evidence(found, peaks, logits.sigmoid(), source, is_beat)


def locate_beats(evidence: Evidence, leads: Sequence[Tensor], fs: float) -> Tensor:
    """The R samples of the beats, each in the lead that it comes from."""
    positions = []
    for index, (lead, found) in enumerate(zip(leads, evidence.found, strict=True)):
        near, shape = evidence.peaks[evidence.is_beat & (evidence.source == index)], found.shape
        if found.spiked is not None and len(found.spiked):
            shape = without_spikes(shape, RATE, found.spiked, lead, fs)
        positions.append(locate_steady_r_peaks(shape, RATE, near))
    return to_samples(torch.cat(positions), fs, RATE)


def _weigh_lead(network: BeatNetwork, lead: Tensor, fs: float) -> LeadEvidence:
    [shape] = split_bands(lead, fs, RATE, SHAPE_BAND)
    frames = frame(shape[None])
    hidden, logits = network.first_pass(frames)
    if len(shape) <= _SHORT_S * RATE:
        middle = torch.tensor([len(shape) // 2], device=shape.device)
        reference = _references(shape, *_candidates(logits[0]), middle)
        logits = network.second_pass(shape[None], reference, frames, hidden, logits)
    else:
        _revisit_doubts(network, shape, frames, hidden, logits)
    peaks, rows = _candidates(logits[0])
    peaks = peaks.clamp_(0, len(shape) - 1)
    height = extract_windows(shape, peaks, SLOT, SLOT + 1).abs().amax(dim=1)
    is_real = height > filter_residue(lead, fs, RATE, peaks)
    peaks, rows = peaks[is_real], rows[is_real]
    spiked = peaks[(rows[:, SPIKE] > 0) & (rows[:, PRESENCE] > 0)]
    return LeadEvidence(shape, peaks, rows[:, PRESENCE], spiked, frames)


def _candidates(logits: Tensor) -> tuple[Tensor, Tensor]:
    """The samples at which `(slots, 3)` log-odds place a beat, and their rows."""
    position = logits[:, POSITION].contiguous()
    slots = (
        (position == moving_max(position, 5)) & (logits[:, PRESENCE] > _LEAST_LOGIT)
    ).nonzero()[:, 0]
    shares = extract_windows(position, slots, 1, 2).sigmoid()
    shift = (shares[:, 2] - shares[:, 0]) / shares.sum(dim=1)
    peaks = SLOT * slots + (SLOT * shift + (SLOT - 1) / 2).round().long()
    kept = strongest_within(peaks, shares.sum(dim=1), _REFRACTORY_S * RATE)
    return peaks[kept], logits[slots[kept]]


def _revisit_doubts(
    network: BeatNetwork, shape: Tensor, frames: Frames, hidden: Tensor, logits: Tensor
) -> None:
    """Give the tiles that hold a doubtful candidate the log-odds of the second pass."""
    peaks, rows = _candidates(logits[0])
    blocks = frames.levels.shape[2]
    doubtful = (peaks[rows[:, PRESENCE].abs() < _SURE_LOGIT] // BLOCK).clamp(0, blocks - 1)
    starts = (doubtful // _TILE_BLOCKS).unique() * _TILE_BLOCKS
    if not len(starts):
        return
    width = _TILE_BLOCKS + 2 * _MARGIN_BLOCKS
    read = (starts - _MARGIN_BLOCKS).clamp(0, blocks - width)[:, None] + torch.arange(
        width, device=starts.device
    )
    is_own = (read >= starts[:, None]) & (read < starts[:, None] + _TILE_BLOCKS)

    def tiles(x: Tensor) -> Tensor:
        return x[0].unflatten(0, (blocks, -1))[read].flatten(1, 2)

    padded = pad(shape, (0, frames.wave.shape[1] - len(shape)))[None]
    part = Frames(tiles(frames.wave), frames.levels[0][:, read].transpose(0, 1))
    references = _references(shape, peaks, rows, (starts + _TILE_BLOCKS // 2) * BLOCK)
    last = network.second_pass(tiles(padded), references, part, tiles(hidden), tiles(logits))
    logits[0].unflatten(0, (blocks, -1))[read[is_own]] = last.unflatten(1, (width, -1))[is_own]


def _references(shape: Tensor, peaks: Tensor, rows: Tensor, centres: Tensor) -> Tensor:
    """For each of the centres, the mean of the nearest beats around which nothing is in doubt."""
    doubtful = peaks[rows[:, PRESENCE].abs() < _CLEAN_LOGIT]
    reach = round(_CLEAN_S * RATE)
    before, after = (torch.searchsorted(doubtful, peaks + side * reach) for side in (-1, 1))
    clean = peaks[(before == after) & (rows[:, PRESENCE] > 0)]
    clean = pad(clean, (_REFERENCE_BEATS,) * 2, value=_NOWHERE)
    after = torch.searchsorted(clean[_REFERENCE_BEATS:], centres)
    nearest = clean[after[:, None] + torch.arange(2 * _REFERENCE_BEATS, device=after.device)]
    complexes = extract_windows(shape, nearest.flatten(), REFERENCE_REACH, REFERENCE_REACH + 1)
    weights = ((nearest - centres[:, None]).abs() < _REFERENCE_S * RATE).to(shape)
    return reference_beat(complexes.unflatten(0, nearest.shape), weights)
