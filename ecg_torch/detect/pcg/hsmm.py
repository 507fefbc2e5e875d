"""A hidden semi-Markov model of the cardiac cycle, whose tempo may drift from cycle to cycle.

A tempo is a cycle length with a systolic interval (centre of S1 to centre of S2). It sets how long
each of the four states is expected to last. One Viterbi search, on the host, finds the states and
the tempi together, so no heart rate has to be estimated first.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from ecg_torch.compiling import kernel

STATES = ("S1", "systole", "S2", "diastole")
S1, SYSTOLE, S2, DIASTOLE = range(4)
STATE_RATE = 50  # decisions a second

_PERIODS = np.geomspace(60 / 200, 60 / 40, 15)
_LONGEST = 2 * STATE_RATE  # no state lasts longer, in steps
_RING = 128  # steps of scores kept; more than _LONGEST
_STRETCHES = np.linspace(-0.2, 0.2, 5)  # log systolic interval, less the usual one at that period
_STRETCH_COST = 18.0  # a cycle, times the stretch squared
_SOUND_SPREAD = 0.018  # s; systole is as steady as the sounds
_DIASTOLE_SPREAD = 0.08  # of the period
_INTERVAL_DRIFT, _PERIOD_DRIFT = 0.04, 0.07  # log changes between cycles that cost 1
_JUMP_COST = 12.0  # no change of tempo costs more, so the search recovers after noise


def decode_states(evidence: Tensor) -> Tensor:
    """Return the likeliest state at each step, given `(4, steps)` log-evidence at `STATE_RATE`."""
    totals = np.pad(evidence.detach().cpu().double().numpy().cumsum(-1), ((0, 0), (1, 0)))
    return torch.from_numpy(_viterbi(totals, *_duration_model())).to(evidence.device)


@functools.cache
def _duration_model() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log-scores of durations `(tempi, 4, steps)`, their bounds, and those of tempo changes."""
    period, stretch = (grid.ravel() for grid in np.meshgrid(_PERIODS, _STRETCHES, indexing="ij"))
    # The usual lengths, in seconds, follow CirCor's annotations.
    interval = np.minimum(0.33 * period**0.54 * np.exp(stretch), period / 2)
    first, second = np.minimum(0.21 * period, 0.13), np.minimum(0.18 * period, 0.115)
    sounds = (first + second) / 2
    mean = np.stack([first, interval - sounds, second, period - interval - sounds], 1)
    spread = np.full_like(mean, _SOUND_SPREAD)
    spread[:, DIASTOLE] = _DIASTOLE_SPREAD * period
    z = (np.arange(_LONGEST + 1) / STATE_RATE - mean[..., None]) / spread[..., None]
    allowed = np.abs(z) <= 3.5
    allowed[..., :2] = False
    bounds = np.stack([allowed.argmax(-1), _LONGEST - allowed[..., ::-1].argmax(-1)], -1)
    drift = sum(
        np.abs(np.log(value[:, None] / value)) / scale
        for value, scale in ((interval, _INTERVAL_DRIFT), (period, _PERIOD_DRIFT))
    )
    change = -np.minimum(drift, _JUMP_COST) - _STRETCH_COST * stretch[:, None] ** 2
    return -0.5 * z**2, bounds, change


@kernel()
def _viterbi(
    totals: np.ndarray, duration: np.ndarray, bounds: np.ndarray, change: np.ndarray
) -> np.ndarray:
    """`totals` is the running sum of the evidence. The first and last state may be cut short."""
    steps, tempi, memory = totals.shape[1] - 1, len(change), duration.shape[2]
    opening = np.zeros((tempi, 4, _RING))  # best score before a state, less `totals`
    closing = np.empty((tempi, 4))
    lengths = np.zeros((steps + memory, tempi, 4), np.uint8)
    earlier = np.zeros((steps + memory, tempi), np.uint8)
    best, end = -np.inf, (0, 0, 0)
    for now in range(1, steps + memory):
        for tempo in range(tempi):
            for state in range(4):
                top, chosen = -np.inf, 0
                shortest = max(bounds[tempo, state, 0], now - steps + 1)
                for length in range(shortest, bounds[tempo, state, 1] + 1):
                    score = opening[tempo, state, max(now - length, 0) % _RING]
                    score += duration[tempo, state, length]
                    if score > top:
                        top, chosen = score, length
                closing[tempo, state] = top + totals[state, min(now, steps)]
                lengths[now, tempo, state] = chosen
                if now >= steps and closing[tempo, state] > best:
                    best, end = closing[tempo, state], (now, tempo, state)
        if now < steps:
            slot = opening[:, :, now % _RING]
            _open_next_states(closing, change, totals[:, now], slot, earlier[now])
    return _trace_back(lengths, earlier, end, steps)


@kernel()
def _open_next_states(
    closing: np.ndarray,
    change: np.ndarray,
    totals: np.ndarray,
    opening: np.ndarray,
    earlier: np.ndarray,
) -> None:
    for tempo in range(len(change)):
        top = -np.inf
        for before in range(len(change)):
            score = closing[before, DIASTOLE] + change[tempo, before]
            if score > top:
                top, earlier[tempo] = score, before
        opening[tempo, S1] = top - totals[S1]
        for state in range(1, 4):
            opening[tempo, state] = closing[tempo, state - 1] - totals[state]


@kernel()
def _trace_back(
    lengths: np.ndarray, earlier: np.ndarray, end: tuple[int, int, int], steps: int
) -> np.ndarray:
    path = np.zeros(steps, np.int64)
    now, tempo, state = end
    while now > 0:
        start = max(now - max(int(lengths[now, tempo, state]), 1), 0)
        path[start:now] = state
        if state == S1:
            tempo = int(earlier[start, tempo])
        now, state = start, (state - 1) % 4
    return path
