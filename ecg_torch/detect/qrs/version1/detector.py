"""Candidates, judged by their shape and against the beats around them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, Detector
from ecg_torch.detect.qrs.fiducial import locate_r_peaks
from ecg_torch.detect.qrs.front_end import to_samples
from ecg_torch.detect.qrs.fusion import fuse_leads, strongest_within
from ecg_torch.detect.qrs.template import Evidence, LeadEvidence, TemplateDetector, as_batch
from ecg_torch.detect.qrs.version1.candidates import RATE, find_candidates
from ecg_torch.detect.qrs.version1.scorer import CandidateScorer
from ecg_torch.dsp.ragged import ROW
from ecg_torch.shipped import like

_REFRACTORY_S = 0.18


class CandidateDetector(TemplateDetector):
    most_doubt = 0.2  # expected wrong verdicts for each beat, over which it cannot read a stretch

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        Detector.__init__(self, heart_rate_range)
        with torch.random.fork_rng(devices=[]):
            self.scorer = CandidateScorer().requires_grad_(False)

    def weigh(self, leads: Sequence[Tensor] | Tensor, fs: float) -> Evidence:
        signals, rows = as_batch(leads), []
        scorer = like(self.scorer, signals)
        for row, lead in enumerate(signals.flatten(0, 1)):
            candidates = find_candidates(lead, fs)
            peaks, logits = scorer(candidates)
            rows.append((candidates.shape[None], row * ROW + peaks, logits))
        shape, peaks, logits = map(torch.cat, zip(*rows, strict=True))
        found = LeadEvidence(shape, peaks, logits)
        peaks, logits, source = fuse_leads(peaks, logits, signals.shape[1], RATE)
        return Evidence(found, peaks, logits.sigmoid(), source, _decide(peaks, logits))

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        found, peaks, _, source, is_beat = self.weigh(leads, fs)
        positions = [
            locate_r_peaks(shape, RATE, peaks[is_beat & (source == index)])
            for index, shape in enumerate(found.shape)
        ]
        return to_samples(torch.cat(positions), fs, RATE)


def _decide(peaks: Tensor, logits: Tensor) -> Tensor:
    """A wide complex can raise two candidates that share its probability, so add those up."""
    belief, distance = logits.sigmoid(), _REFRACTORY_S * RATE
    pooled, close = belief.clone(), peaks.diff() < distance
    pooled[1:] += belief[:-1] * close
    pooled[:-1] += belief[1:] * close
    return strongest_within(peaks, logits, distance) & (pooled > 0.5)
