"""The default QRS detector: candidates, judged by their look and against the beats around them."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor

from ecg_torch.detect.candidates import RATE, find_candidates
from ecg_torch.detect.detector import HUMAN_HEART_RATES, Detector
from ecg_torch.detect.fiducial import locate_r_peaks
from ecg_torch.detect.front_end import to_samples, working_ratio
from ecg_torch.detect.fusion import fuse_leads, strongest_within
from ecg_torch.detect.scorer import CandidateScorer

_REFRACTORY_S = 0.18
_GRID = 200  # working samples after which the blocks of `find_candidates` repeat


class TemplateDetector(Detector):
    """Finds beats in one lead, or in all the leads that it is given.

    >>> from ecg_torch.dsp.synthesis import simulate_ecg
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
        return (_GRID / working_ratio(fs / self.speed, RATE)).numerator

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        scorer = self.scorer
        weight = next(scorer.parameters())
        if (weight.device, weight.dtype) != (leads[0].device, leads[0].dtype):
            scorer = deepcopy(scorer).to(leads[0])
        shapes, votes = [], []
        for lead in leads:
            found = find_candidates(lead, fs)
            shapes.append(found.shape)
            votes.append(scorer(found))
        peaks, logits, source = fuse_leads(votes, RATE)
        beats = strongest_within(peaks, logits, _REFRACTORY_S * RATE) & (logits > 0)
        positions = [
            locate_r_peaks(shape, RATE, peaks[beats & (source == index)])
            for index, shape in enumerate(shapes)
        ]
        return to_samples(torch.cat(positions), fs, RATE)
