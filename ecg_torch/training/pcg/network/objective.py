"""Which clips are drawn for a batch, and the loss."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from ecg_torch.detect.pcg.bands import FRAME_RATE
from ecg_torch.detect.pcg.hsmm import DIASTOLE, SYSTOLE
from ecg_torch.detect.pcg.network import FRAMES_A_STEP, MURMUR_ODDS, STATE_LOGITS, step_inputs
from ecg_torch.training.pcg.network.clips import UNKNOWN, Clip
from ecg_torch.training.pcg.network.variation import Variation

_CLIP_S = 6
_SIMULATED_SHARE, _NOISE_SHARE = 0.05, 0.05  # of the clips in a batch
_GROUP_POWER = 0.6  # a source's kind of recording is drawn by its number to this power
_MURMUR_BOOST = 2.0  # a clip with a murmur is drawn so many times as often
_MURMUR_WEIGHT = 0.5  # of the murmurs in the loss, against the states


class ClipSampler:
    """Draws batches from recorded clips, each given with its source, and from simulated ones."""

    def __init__(
        self,
        clips: Sequence[tuple[str, Clip]],
        simulated: Sequence[Clip],
        noises: Sequence[Clip],
        seed: int,
    ) -> None:
        groups = [(source, str(clip.murmurs)) for source, clip in clips]
        sizes = Counter(groups)
        weights = np.array([sizes[group] ** (_GROUP_POWER - 1) for group in groups])
        weights *= [_MURMUR_BOOST if 1 in clip.murmurs else 1 for _, clip in clips]
        self.clips = [*(clip for _, clip in clips), *simulated, *noises]
        of_recorded = weights / weights.sum() * (1 - _SIMULATED_SHARE - _NOISE_SHARE)
        of_simulated = np.full(len(simulated), _SIMULATED_SHARE / len(simulated))
        of_noises = np.full(len(noises), _NOISE_SHARE / len(noises))
        self.shares = np.concatenate([of_recorded, of_simulated, of_noises])
        self.variation = Variation(noises, np.random.default_rng(seed))

    def __call__(self, seconds: float, rng: Generator) -> tuple[Tensor, Tensor, Tensor]:
        drawn = rng.choice(len(self.clips), max(1, round(seconds / _CLIP_S)), p=self.shares)
        clips = [self.variation(self.clips[index], _CLIP_S * FRAME_RATE, rng) for index in drawn]
        powers, states, murmurs = (
            torch.from_numpy(np.stack(part)) for part in zip(*clips, strict=True)
        )
        return step_inputs(powers), states[:, ::FRAMES_A_STEP], murmurs


def sound_loss(network: nn.Module, inputs: Tensor, states: Tensor, murmurs: Tensor) -> Tensor:
    """A murmur's log-odds are the mean over the steps of its phase."""
    outputs = network(inputs).to(inputs)
    logits = outputs[..., STATE_LOGITS].flatten(0, 1)
    wrong_states = cross_entropy(logits, states.flatten(), ignore_index=UNKNOWN, reduction="sum")
    in_phase = torch.stack([states == SYSTOLE, states == DIASTOLE], dim=2)
    odds = (outputs[..., MURMUR_ODDS] * in_phase).sum(dim=1) / in_phase.sum(dim=1).clamp(min=1)
    wrong = binary_cross_entropy_with_logits(odds, murmurs.nan_to_num(), reduction="none")
    wrong = (wrong * (murmurs.isfinite() & in_phase.any(dim=1))).sum(dim=1).mean()
    return wrong_states / states.numel() + _MURMUR_WEIGHT * wrong
