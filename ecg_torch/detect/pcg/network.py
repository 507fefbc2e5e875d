"""The network that tells a heart sound's states and murmurs, step by step."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from ecg_torch.detect.pcg.bands import BANDS, FRAME_RATE
from ecg_torch.detect.pcg.hsmm import STATE_RATE
from ecg_torch.dsp.moving import moving_average, moving_max
from ecg_torch.learn.dilated import DilatedStack
from ecg_torch.learn.ensemble import Ensemble
from ecg_torch.learn.thresholds import Thresholds

# For each step: logits of the four states and of noise, then the log-odds of each murmur.
NOISE, STATE_LOGITS, MURMUR_ODDS = 4, slice(0, 5), slice(5, 7)
MEMBERS = 4
FRAMES_A_STEP = FRAME_RATE // STATE_RATE
_WIDTH, _DILATIONS = 48, (1, 1, 2, 4, 8, 16, 32, 3, 9, 27, 1)
_CYCLE_STEPS = 71  # hold a whole cycle, and so its loudest and its quietest moment
_LEVEL_STEPS = 151  # over which those two levels are smoothed
_PAUSE_STEPS = 5  # the shortest quiet that counts as background
_POOLED_BANDS = 4  # that share one depth of the background
_DYNAMIC_RANGE = 13.0  # in log power: what is 56 dB below the sounds counts as silence


def step_inputs(log_power: Tensor) -> Tensor:
    """From `(batch, BANDS, frames)`: each band above its own background, which no stethoscope's
    response changes, and how far that background lies below the sounds."""
    log_power = log_power[..., : log_power.shape[2] // FRAMES_A_STEP * FRAMES_A_STEP]
    steps = avg_pool1d(log_power, FRAMES_A_STEP)
    loudest = moving_max(steps.amax(dim=1, keepdim=True), _CYCLE_STEPS)
    top = moving_average(loudest, _LEVEL_STEPS)
    floor = top - _DYNAMIC_RANGE
    quietest = -moving_max(-moving_average(steps.logaddexp(floor), _PAUSE_STEPS), _CYCLE_STEPS)
    background = moving_average(quietest, _LEVEL_STEPS)
    frames = log_power.unflatten(2, (-1, FRAMES_A_STEP)).logaddexp(floor[..., None])
    # The numbers that follow only bring the inputs to about unit size around 0.
    above = ((frames - background[..., None]).clamp(-3, 12) / 2.5 - 0.8).transpose(1, 2).flatten(2)
    depth = avg_pool1d((top - background).transpose(1, 2), _POOLED_BANDS) / 4 - 1.5
    return torch.cat([above, depth], dim=2)


class SoundNetwork(nn.Module):
    """Maps `step_inputs` to `(batch, steps, 7)` outputs."""

    def __init__(self) -> None:
        super().__init__()
        inputs = FRAMES_A_STEP * len(BANDS) + len(BANDS) // _POOLED_BANDS
        self.stack = DilatedStack(inputs, _WIDTH, _DILATIONS)
        self.head = nn.Linear(_WIDTH, MURMUR_ODDS.stop, device="cpu")

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self.stack(inputs))


def sound_ensemble() -> Ensemble:
    """Networks that each left out other sources and patients."""
    thresholds = Thresholds(
        least_chance=0.01,  # of a state, so that one step cannot overrule the durations
        # A cycle's belief is the mean chance of its decoded states.
        audible_belief=0.1,  # over this, the cycle is listed
        clear_belief=0.4,  # a usable recording has a few cycles over this
        # The evidence for a heart is the best run of beliefs, less what chance gives, plus how
        # well the cycles repeat: knocks can look like a cycle, but they do not repeat.
        chance_belief=0.3,
        repetition_weight=0.6,
        least_evidence=0.42,  # under this, the recording is unusable
        sure_evidence=0.6,  # under this, it gets a note
        murmur_prior=-0.5,  # in log-odds: murmurs are rarer in use than in training
    )
    return Ensemble((SoundNetwork() for _ in range(MEMBERS)), thresholds)


def judge_steps(ensemble: Ensemble, log_power: Tensor) -> tuple[Tensor, Tensor]:
    """From `(BANDS, frames)`: the `(5, steps)` chances of the states and of noise, and the
    `(2, steps)` log-odds of a systolic and of a diastolic murmur."""
    outputs = ensemble(step_inputs(log_power[None]))[:, 0].mT
    chances = outputs[:, STATE_LOGITS].softmax(dim=1)
    return chances.mean(dim=0), outputs[:, MURMUR_ODDS].mean(dim=0)
