"""Pair detected beats with reference beats, one to one."""

import torch
from torch import Tensor
from torchmetrics import Metric


def match_beats(
    reference: Tensor, detected: Tensor, tolerance_samples: float
) -> tuple[Tensor, Tensor]:
    """Return the indices of paired beats, in the order of `reference`. Closest pairs go first.

    >>> match_beats(torch.tensor([100, 200, 300]), torch.tensor([95, 102, 310]), 20)
    (tensor([0, 2]), tensor([1, 2]))
    """
    detected = detected.to(reference.device)
    partner = torch.full_like(reference, -1, dtype=torch.long)
    free_reference, free_detected = reference.argsort(stable=True), detected.argsort(stable=True)
    while len(free_reference) and len(free_detected):
        truth, found = reference[free_reference], detected[free_detected]
        nearest, back = _nearest(found, truth), _nearest(truth, found)
        mutual = back[nearest] == torch.arange(len(truth), device=truth.device)
        paired = mutual & ((found[nearest] - truth).abs() <= tolerance_samples)
        if not paired.any():
            break
        partner[free_reference[paired]] = free_detected[nearest[paired]]
        unused = torch.ones_like(found, dtype=torch.bool).index_fill_(0, nearest[paired], False)
        free_reference, free_detected = free_reference[~paired], free_detected[unused]
    matched = (partner >= 0).nonzero()[:, 0]
    return matched, partner[matched]


def _nearest(ordered: Tensor, values: Tensor) -> Tensor:
    """Index of the closest of `ordered` to each value; the earliest in a tie."""
    right = torch.searchsorted(ordered, values).clamp(max=len(ordered) - 1)
    left = (right - 1).clamp(min=0)
    closest = left.where(values - ordered[left] <= ordered[right] - values, right)
    return torch.searchsorted(ordered, ordered[closest])


def detection_scores(tp: int, fp: int, fn: int) -> dict[str, float]:
    """The counts with their ratios. A ratio with nothing to count is 0."""
    return {
        "tp": tp,
        "fp": fp,
        "fn": fn,
        "sensitivity": tp / max(tp + fn, 1),
        "precision": tp / max(tp + fp, 1),
        "f1": 2 * tp / max(2 * tp + fp + fn, 1),
    }


class BeatMatch(Metric):
    """Gross detection scores over records.

    Args:
        tolerance: The seconds within which two beats match, one to one.
    """

    full_state_update = False
    counts: Tensor

    def __init__(self, tolerance: float = 0.15) -> None:
        # Runs gather their ranks' results themselves.
        super().__init__(sync_on_compute=False)
        self.tolerance = tolerance
        self.add_state("counts", torch.zeros(3, dtype=torch.long), dist_reduce_fx="sum")

    def update(self, detected: Tensor, reference: Tensor, fs: float) -> None:
        """Add a record.

        Args:
            detected: The ascending samples of the beats that were found.
            reference: Those of the annotated beats.
            fs: The sampling rate in hertz.
        """
        hits = len(match_beats(reference, detected, round(self.tolerance * fs, 6))[0])
        self.counts += self.counts.new_tensor([hits, len(detected) - hits, len(reference) - hits])

    def compute(self) -> dict[str, float]:
        """Score all records.

        Returns:
            The counts, and `sensitivity`, `precision` and `f1` as fractions.
        """
        return detection_scores(*self.counts.tolist())
