"""Scores of heart-sound segmentation and of murmur detection."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from ecg_torch.detect.pcg.hsmm import S1, S2
from ecg_torch.metrics.matching import detection_scores, match_beats

_RESAMPLES = 2000
_JOIN = 1e-3  # s; annotated states this close form one stretch


class SoundMatch(Metric):
    """Gross S1 and S2 scores, for centres that match one to one within `tolerance` seconds.

    A sound that matches none counts as false if its centre lies in an annotated stretch.
    """

    full_state_update = False
    counts: Tensor

    def __init__(self, tolerance: float = 0.06) -> None:
        super().__init__(sync_on_compute=False)
        self.tolerance = tolerance
        self.add_state("counts", torch.zeros(2, 3, dtype=torch.long), dist_reduce_fx="sum")

    def update(self, spans: Tensor, states: Tensor, annotation: Tensor) -> None:
        """`annotation` has rows of start, end and state, like `spans` and `states` side by side."""
        for row, sound in enumerate((S1, S2)):
            found = spans[states == sound].to(annotation).mean(1)
            true = annotation[annotation[:, 2] == sound, :2].mean(1)
            matched = match_beats(true, found, self.tolerance + 1e-6)[1]
            after_start = found[:, None] >= annotation[:, 0] - _JOIN
            false = (after_start & (found[:, None] <= annotation[:, 1] + _JOIN)).any(1)
            false[matched] = False
            tally = [len(matched), int(false.sum()), len(true) - len(matched)]
            self.counts[row] += self.counts.new_tensor(tally)

    def compute(self) -> dict[str, Any]:
        first, second = (detection_scores(*row) for row in self.counts.tolist())
        return {**detection_scores(*self.counts.sum(0).tolist()), "S1": first, "S2": second}


def murmur_scores(
    predicted: Sequence[str], true: Sequence[str], patients: Sequence[str]
) -> dict[str, Any]:
    """Murmur of either kind against none, per recording. `unusable` is an error on either side.

    `interval` holds 95% of the balanced accuracies when patients are drawn with replacement. A
    score is None where a side has no recording.
    """
    places = {patient: place for place, patient in enumerate(sorted(set(patients)))}
    counts = torch.zeros(len(places), 2, 2, dtype=torch.float64)  # patient, has murmur, is right
    for call, label, patient in zip(predicted, true, patients, strict=True):
        has_murmur = label != "normal"
        right = call.endswith("_murmur") if has_murmur else call == "normal"
        counts[places[patient], int(has_murmur), int(right)] += 1
    (wrong_normal, right_normal), (wrong_murmur, right_murmur) = counts.sum(0).long().tolist()
    normal, murmur = wrong_normal + right_normal, wrong_murmur + right_murmur
    both = normal > 0 and murmur > 0
    return {
        "balanced_accuracy": (right_murmur / murmur + right_normal / normal) / 2 if both else None,
        "interval": _bootstrap(counts) if both else None,
        "sensitivity": right_murmur / murmur if murmur else None,
        "specificity": right_normal / normal if normal else None,
        "murmur_recordings": murmur,
        "normal_recordings": normal,
        "unusable": sum(call == "unusable" for call in predicted),
        "patients": len(places),
    }


def _bootstrap(counts: Tensor) -> list[float] | None:
    """None where every draw agrees, which shows too little data and not certainty."""
    generator = torch.Generator().manual_seed(0)
    draws = torch.randint(len(counts), (_RESAMPLES, len(counts)), generator=generator)
    drawn = counts[draws].sum(1)
    balanced = (drawn[..., 1] / drawn.sum(-1)).mean(1)
    low, high = balanced.nanquantile(balanced.new_tensor([0.025, 0.975])).tolist()
    return [low, high] if low < high else None
