"""From the outputs of the networks over beats to labels, atrial fibrillation and artefact."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.rhythm.intervals import beats_in_af
from ecg_torch.detect.rhythm.sequence import ARTEFACT, CLASSES, IN_AF
from ecg_torch.dsp.moving import moving_median
from ecg_torch.dsp.ragged import ROW, Padding, hold_last
from ecg_torch.learn.calibration import Calibration
from ecg_torch.learn.thresholds import Thresholds

_NORMAL = CLASSES.index("N")
_USUAL_BEATS = 9  # of the running median that is the usual interval


class Decisions(NamedTuple):
    """The fields of `RhythmLabels` that follow its samples."""

    labels: Tensor
    confidence: Tensor
    in_af: Tensor
    af_chance: Tensor
    is_beat: Tensor


def as_chances(logits: Tensor, calibration: Calibration) -> Tensor:
    logits = logits.to(calibration.slope)
    return torch.cat([calibration(logits[..., :IN_AF]), logits[..., IN_AF:].sigmoid()], dim=-1)


def with_class_shares(chances: Tensor, shares: Tensor) -> Tensor:
    """The `(beats, 7)` chances, with that of being a beat divided among the classes anew."""
    return torch.cat([shares * (1 - chances[:, ARTEFACT, None]), chances[:, ARTEFACT:]], dim=1)


def decide(positions: Tensor, chances: Tensor, thresholds: Thresholds) -> Decisions:
    """From the positions and the `(beats, 7)` chances of all beats of one or more recordings."""
    af_chance, is_artefact = chances[:, IN_AF], chances[:, ARTEFACT] > thresholds["artefact"]
    in_af = is_beat = ~_removable(positions, is_artefact, thresholds["longest_left"])
    if len(positions):
        padding = Padding.of(positions)
        evenly = padding.pad(af_chance.where(is_beat, 0.5), 0.5)  # where there is no beat to say
        in_af = padding.unpad(beats_in_af(evenly, thresholds["af_switch"]))
    best, labels = class_chances(chances, in_af).max(dim=1)
    confidence = (best - chances[:, ARTEFACT] * (labels == _NORMAL)).clamp(0, 1)
    return Decisions(labels, confidence, in_af, af_chance, is_beat)


def class_chances(chances: Tensor, in_af: Tensor) -> Tensor:
    """`(beats, classes)`. What may be artefact is no ectopy, so it counts for N. So does S in
    fibrillation, since no beat is early where none is on time."""
    normal, early, *others, artefact, _ = chances.unbind(1)
    return torch.stack([normal + early * in_af + artefact, early * ~in_af, *others], dim=1)


def _removable(positions: Tensor, is_artefact: Tensor, longest: float) -> Tensor:
    """The artefacts that lie between beats which need none between them: no pause is made up."""
    if not is_artefact.any() or len(beats := positions[~is_artefact]) < 3:
        return torch.zeros_like(is_artefact)
    padding = Padding.of(beats)
    following = beats.diff(append=beats[-1:] + ROW).float()
    usual = moving_median(hold_last(padding.pad(following), padding.counts - 1), _USUAL_BEATS)
    is_whole = (padding.pad(following) < longest * usual) & (padding.counts >= 3)[:, None]
    # Before the first beat, this wraps round to the last, which no interval follows.
    return is_artefact & padding.unpad(is_whole)[torch.searchsorted(beats, positions) - 1]
