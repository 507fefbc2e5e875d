"""The default QRS detector: candidates, judged by their shape and against the beats around them."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.qrs.candidates import RATE, Candidates, find_candidates
from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, Detector
from ecg_torch.detect.qrs.fiducial import locate_r_peaks
from ecg_torch.detect.qrs.front_end import chunk_grid, to_samples
from ecg_torch.detect.qrs.fusion import fuse_leads, strongest_within
from ecg_torch.detect.qrs.scorer import CandidateScorer

_REFRACTORY_S = 0.18
_LEAST_BELIEF = 0.5
_GRID = 200  # working samples after which the blocks of `find_candidates` repeat


class Evidence(NamedTuple):
    """Each lead's candidates; then for the plausible ones, by sample at `RATE`: the chance that
    it is a beat, the lead that it comes from, and the verdict."""

    found: list[Candidates]
    peaks: Tensor
    belief: Tensor
    source: Tensor
    is_beat: Tensor


class TemplateDetector(Detector):
    """Finds beats in one lead, or in all the leads that it is given.

    >>> from ecg_torch.simulate.ecg import simulate_ecg
    >>> len(TemplateDetector()(simulate_ecg(10, 250, seed=0, heart_rate=60).signal, 250))
    10
    """

    uses_all_leads = True

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        super().__init__(heart_rate_range)
        # Building the layers draws random numbers, which must not shift the caller's stream.
        with torch.random.fork_rng(devices=[]):
            self.scorer = CandidateScorer().load_shipped()

    def alignment(self, fs: float) -> int:
        return chunk_grid(fs / self.speed, RATE, _GRID)

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        found, peaks, _, source, is_beat = self.weigh(leads, fs)
        positions = [
            locate_r_peaks(candidates.shape, RATE, peaks[is_beat & (source == index)])
            for index, candidates in enumerate(found)
        ]
        return to_samples(torch.cat(positions), fs, RATE)

    def weigh(self, leads: Sequence[Tensor], fs: float) -> Evidence:
        """Judge the candidates of leads like those that `find` takes."""
        scorer = self.scorer
        weight = next(scorer.parameters())
        if (weight.device, weight.dtype) != (leads[0].device, leads[0].dtype):
            scorer = deepcopy(scorer).to(leads[0])
        found = [find_candidates(lead, fs) for lead in leads]
        peaks, logits, source = fuse_leads([scorer(candidates) for candidates in found], RATE)
        return Evidence(found, peaks, logits.sigmoid(), source, _decide(peaks, logits))


def _decide(peaks: Tensor, logits: Tensor) -> Tensor:
    """A wide complex can raise two candidates that share its probability, so add those up."""
    belief, distance = logits.sigmoid(), _REFRACTORY_S * RATE
    pooled, close = belief.clone(), peaks.diff() < distance
    pooled[1:] += belief[:-1] * close
    pooled[:-1] += belief[1:] * close
    return strongest_within(peaks, logits, distance) & (pooled > _LEAST_BELIEF)
