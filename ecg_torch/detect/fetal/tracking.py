"""Find the most likely train of beats, given evidence at each sample and a steady rhythm."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.compiling import kernel


class RhythmPrior(NamedTuple):
    """Intervals last `shortest` to `longest` seconds, and a beat may lie in each `cell` seconds.

    A change of d seconds from one interval to the next costs `stiffness * log(1 + d / jitter)`,
    whose heavy tail lets clear evidence of an early beat win.
    """

    shortest: float
    longest: float
    cell: float
    stiffness: float
    jitter: float


def track_beats(evidence: Tensor, fs: float, prior: RhythmPrior) -> tuple[Tensor, float]:
    """Return the beats' samples, and their total evidence less the cost of their rhythm.

    The train spans the whole signal, so it also has beats where there is no evidence of any.
    """
    cell = max(1, round(prior.cell * fs))
    cells = pad(evidence.detach(), (0, -len(evidence) % cell), value=-torch.inf).view(-1, cell)
    gains, offsets = cells.max(dim=1)
    samples = offsets + cell * torch.arange(len(cells), device=evidence.device)
    nearest, farthest = round(prior.shortest * fs / cell), round(prior.longest * fs / cell)
    costs = prior.stiffness * np.log1p(np.arange((farthest + 2) * cell) / (fs * prior.jitter))
    path, total = _best_path(
        gains.double().cpu().numpy(), samples.cpu().numpy(), costs, nearest, farthest
    )
    return samples[torch.from_numpy(path).to(samples.device)], total


@kernel()
def _best_path(
    gains: np.ndarray, samples: np.ndarray, costs: np.ndarray, nearest: int, farthest: int
) -> tuple[np.ndarray, float]:
    """Viterbi over states (a beat's cell, the number of cells back to the beat before it)."""
    count = len(gains)
    totals = np.full((count, farthest + 1), -np.inf)
    origins = np.zeros((count, farthest + 1), np.int64)
    best, last, last_gap = -np.inf, 0, 0
    for beat in range(count):
        for gap in range(nearest, min(farthest, beat) + 1):
            previous = beat - gap
            interval = samples[beat] - samples[previous]
            # A train may begin or end about one interval from the edge, and no further.
            total = gains[previous] if previous <= gap + 2 else -np.inf
            for earlier in range(nearest, min(farthest, previous) + 1):
                change = abs(samples[previous] - samples[previous - earlier] - interval)
                candidate = totals[previous, earlier] - costs[change]
                if candidate > total:
                    total = candidate
                    origins[beat, gap] = earlier
            totals[beat, gap] = total + gains[beat]
            if beat + gap + 2 >= count and totals[beat, gap] > best:
                best, last, last_gap = totals[beat, gap], beat, gap
    path = np.empty(count, np.int64)
    first = count - 1
    path[first] = last
    while last_gap:
        last, last_gap = last - last_gap, origins[last, last_gap]
        first -= 1
        path[first] = last
    return path[first:], best
