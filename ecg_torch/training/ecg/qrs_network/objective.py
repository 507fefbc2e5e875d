"""What the detector's network is fitted to: batches of excerpts, their targets, and the loss."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ecg_torch.detect.qrs.comparisons import REFERENCE_REACH, reference_beat
from ecg_torch.detect.qrs.framing import BLOCK, RATE, SLOT
from ecg_torch.detect.qrs.network import POSITION, PRESENCE, SPIKE
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.training.synthesis.drawing import draw_beats, draw_narrow_beats, shapes_of
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, log_uniform, pick, sign
from ecg_torch.training.synthesis.signal_bank import SignalBank

_LENGTHS_S = (2.4, 10, 10, 10, 20, 20, 20, 40)  # of the excerpts of a batch
_NEAR_S, _FAR_S = 0.05, 0.11  # a slot between them from a beat has no target
_SLOT_S = SLOT / RATE
_REFERENCE_BEATS = 12  # are averaged
_WITH_REFERENCE, _WRONG_REFERENCE = 0.5, 0.06  # chances
_WEIGHTS = {PRESENCE: 1.0, POSITION: 0.7, SPIKE: 0.3}  # of the outputs in the loss


def draw_batch(
    bank: SignalBank, seconds: float, rng: Generator, narrow_share: float = 0
) -> tuple[Tensor, Tensor, Tensor]:
    """About that many seconds of excerpts, their references, and targets, NaN where unknown."""
    length_s = pick(_LENGTHS_S, rng)
    length = round(length_s * RATE / BLOCK) * round(BLOCK * FS / RATE)
    count = max(1, round(seconds / max(length_s, 8)))
    kinds = (draw_narrow_beats if at < narrow_share * count else draw_beats for at in range(count))
    excerpts = [draw(bank, length, rng) for draw in kinds]
    return shapes_of(excerpts), draw_references(excerpts, rng), beat_targets(excerpts)


def draw_references(excerpts: Sequence[Excerpt], rng: Generator) -> Tensor:
    """Mostly what a clean stretch of the same lead would give; at times none, or a wrong one."""
    reach, shapes = REFERENCE_REACH, shapes_of([each.clean or each for each in excerpts])
    complexes = torch.zeros(len(excerpts), _REFERENCE_BEATS, 2 * reach + 1)
    for index, row in enumerate(complexes):
        clean, gain = excerpts[index].clean, rng.lognormal(0, 0.15 if rng.random() < 0.9 else 0.7)
        if clean is None or rng.random() < _WRONG_REFERENCE:
            index = int(rng.integers(len(excerpts)))
            gain = sign(rng) * log_uniform(rng, 0.3, 100 if clean is None else 8)
            clean = excerpts[index].clean
        if clean is not None and len(clean.beats) and rng.random() < _WITH_REFERENCE:
            beats = (rng.choice(clean.beats, _REFERENCE_BEATS) * RATE / FS).round().astype(int)
            row += gain * extract_windows(shapes[index], torch.from_numpy(beats), reach, reach + 1)
    return reference_beat(complexes, torch.ones(complexes.shape[:2]))


def beat_targets(excerpts: Sequence[Excerpt]) -> Tensor:
    slots = (np.arange(round(len(excerpts[0].x) / FS / _SLOT_S)) * SLOT + (SLOT - 1) / 2) / RATE
    targets = np.zeros((len(excerpts), len(slots), 3), np.float32)
    for rows, excerpt in zip(targets, excerpts, strict=True):
        order = np.argsort(excerpt.beats)
        beats = np.append(excerpt.beats[order] / FS, 1e9)
        spiked = np.append(excerpt.spiked[order], 0)
        nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, slots)
        distance = np.abs(slots - beats[nearest])
        rows[:, PRESENCE] = np.select([distance < _NEAR_S, distance < _FAR_S], [1, np.nan], 0)
        rows[:, POSITION] = (1 - distance / _SLOT_S).clip(min=0)
        rows[:, SPIKE] = np.where(distance < _NEAR_S, spiked[nearest], np.nan)
    return torch.from_numpy(targets)


def beat_loss(logits: Tensor, targets: Tensor) -> Tensor:
    weights = targets.isfinite() * targets.new_tensor([_WEIGHTS[key] for key in range(3)])
    return 3 * binary_cross_entropy_with_logits(logits.to(targets), targets.nan_to_num(), weights)


def loss_of_both_passes(
    network: nn.Module, shape: Tensor, references: Tensor, targets: Tensor
) -> Tensor:
    return torch.stack([beat_loss(logits, targets) for logits in network(shape, references)]).sum()
