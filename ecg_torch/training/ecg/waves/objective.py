"""What the wave network is fitted to: varied beats with their marks, and the loss."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ecg_torch.detect.waves.views import BEFORE, WINDOW, beat_views, working_wave
from ecg_torch.training.ecg.waves.strips import Strip
from ecg_torch.training.ecg.waves.variation import vary
from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.excerpt import FS, log_uniform

_STRIP_S, _BEATS_OF_A_STRIP = 10, 4
_DATABASE_WEIGHTS = {"ludb": 9.0}  # against 1 for another
_LEAD_II_WEIGHT = 3.0  # it is the one that `analyze` prefers
_BLUR = (1.4, 1.4, 1.4, 0.9, 0.9, 1.1, 2.4, 1.8, 2.0)  # of each point's target, in samples
_NOISE_S = 300  # of noise and of wander, which are made once


class StripSampler:
    """Draws batches from each database's patients, given as their strips."""

    def __init__(self, patients: Mapping[str, Sequence[Sequence[Strip]]], seed: int) -> None:
        self.strips, weights = list[Strip](), []
        for database, each in patients.items():
            for strips in filter(None, each):
                own = np.array([_LEAD_II_WEIGHT if s.lead.lower() == "ii" else 1 for s in strips])
                weights += list(own / own.sum() * _DATABASE_WEIGHTS.get(database, 1) / len(each))
                self.strips += strips
        self.shares = np.array(weights) / sum(weights)
        rng, kinds = np.random.default_rng(seed), (noise.motion, noise.muscle, noise.steps)
        self.noise = np.concatenate([kind(10 * FS, rng) for kind in kinds * (_NOISE_S // 30)])
        self.wander = noise.coloured(_NOISE_S * FS, rng, 0.1, 0.5, 1.0)

    def __call__(self, seconds: float, rng: Generator) -> tuple[Tensor, Tensor, Tensor]:
        """Views, then marks in samples from the beat and the waves' presence, NaN if unknown."""
        signals, beats, series, marks, presence, chosen = [], [], [], [], [], []
        start = first = 0
        for index in rng.choice(len(self.strips), max(1, round(seconds / _STRIP_S)), p=self.shares):
            strip = vary(self.strips[index], rng)
            # Detectors put R some samples off: in each beat, and at times in all alike.
            count, scatter = len(strip.beats), rng.choice([0.3, 0.3, 1.0])
            shifts = rng.normal(0, 3 * (rng.random() < 0.2)) + rng.normal(0, scatter, count)
            own = np.rint(strip.beats * FS + shifts).astype(int)
            signals.append(np.pad(self._recorded(strip.x, rng), FS, "edge"))
            beats.append(start + FS + own)
            series.append(first + np.arange(count) * (rng.random() < 0.05))
            marks.append(strip.marks * FS - own[:, None])
            presence.append(strip.presence)
            is_marked = np.isfinite(strip.presence[:, 1])
            chosen.append(first + rng.permutation(np.flatnonzero(is_marked))[:_BEATS_OF_A_STRIP])
            start, first = start + len(signals[-1]), first + count
        lead, at, among, points, present, kept = (
            torch.from_numpy(np.concatenate(part))
            for part in (signals, beats, series, marks, presence, chosen)
        )
        # A steady size spares the convolutions new kernels at every step.
        kept = kept[torch.arange(len(signals) * _BEATS_OF_A_STRIP) % len(kept)]
        views = beat_views(working_wave(lead.float(), FS), at, among)
        return views[kept], points[kept], present[kept]

    def _recorded(self, x: np.ndarray, rng: Generator) -> np.ndarray:
        """With only so much noise that the marks still hold, and at times inverted."""
        for source, chance, sizes in (
            (self.noise, 0.3, (0.003, 0.04)),
            (self.wander, 0.25, (0.02, 0.3)),
        ):
            if rng.random() < chance:
                start = rng.integers(len(source) - len(x))
                x = x + log_uniform(rng, *sizes) * source[start : start + len(x)]
        x = x + log_uniform(rng, 0.0005, 0.008) * rng.standard_normal(len(x))
        if rng.random() < 0.1:
            x = gaussian_filter1d(x, rng.uniform(0.002, 0.007) * FS)
        return (x - x.mean()) * (1 if rng.random() < 0.85 else -1)


def wave_loss(network: nn.Module, views: Tensor, marks: Tensor, presence: Tensor) -> Tensor:
    places, odds = (part.to(views) for part in network(views))
    offsets = torch.arange(WINDOW, device=views.device) - BEFORE
    is_marked = (marks > offsets[0]) & (marks < offsets[-1])
    distance = (offsets - marks.nan_to_num()[..., None]) / marks.new_tensor(_BLUR)[:, None]
    errors = -((-distance.square() / 2).clamp(min=-40).softmax(dim=2) * places.log_softmax(dim=2))
    wrong = binary_cross_entropy_with_logits(odds, presence.nan_to_num(), reduction="none")
    return (errors.sum(dim=2) * is_marked).mean() + (wrong * presence.isfinite()).mean()
