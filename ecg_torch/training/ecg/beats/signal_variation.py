"""Excerpts of a training record, as another lead, recorder or day might have given them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.dsp.iir import butterworth
from ecg_torch.training.synthesis.excerpt import log_uniform

_EXCERPT_SECONDS = (40.0, 900.0)


class Excerpt(NamedTuple):
    signal: Tensor
    fs: float
    samples: Tensor
    labels: Tensor


def cut_excerpt(whole: Excerpt, seconds: float, random: np.random.Generator) -> Excerpt:
    """Cut around a random labelled beat, which is more often one of a rare class."""
    labels = whole.labels.numpy() + 1
    weights = np.bincount(labels)[labels] ** -0.5 * (labels > 0)
    centre = int(whole.samples[random.choice(len(labels), p=weights / weights.sum())])
    length = round(seconds * whole.fs)
    start = max(0, min(centre - int(random.integers(length)), whole.signal.shape[-1] - length))
    inside = (whole.samples >= start) & (whole.samples < start + length)
    signal = whole.signal[..., start : start + length]
    return Excerpt(signal, whole.fs, whole.samples[inside] - start, whole.labels[inside])


def vary_signal(whole: Excerpt, random: np.random.Generator) -> Excerpt:
    """From `(leads, time)`: one mix of leads, with noise, a change of gain and of speed."""
    excerpt = cut_excerpt(whole, log_uniform(random, *_EXCERPT_SECONDS), random)
    leads = excerpt.signal.nan_to_num()
    angle = random.normal(0, 0.25) if random.random() < 0.6 else random.uniform(0, np.pi)
    other = leads[random.integers(1, len(leads))] if len(leads) > 1 else leads[0]
    signal = leads[0] if len(leads) == 1 else np.cos(angle) * leads[0] + np.sin(angle) * other
    if random.random() < 0.4:
        signal = signal + signal.std() * _bursts_of_noise(len(signal), whole.fs, random)
    if random.random() < 0.15:
        is_late = torch.arange(len(signal)) > int(random.integers(len(signal)))
        signal = (signal - signal.mean()) * torch.where(is_late, 8 ** random.uniform(-1, 1), 1)
    # Few distinct speeds, since each needs its own resampling filter.
    speed = random.choice([0.85, 0.9, 1.0, 1.0, 1.1, 1.2])
    return excerpt._replace(signal=signal.float(), fs=round(whole.fs * speed))


def _bursts_of_noise(length: int, fs: float, random: np.random.Generator) -> Tensor:
    """Electrode motion is slow and muscle noise fast; both come and go."""
    white = torch.from_numpy(random.standard_normal(length, np.float32))
    noise = butterworth(white, fs, high=min(random.choice([3.0, 8.0, 30.0]), fs / 3))
    knots = random.exponential(1, 2 + int(length / fs / 4)) ** 1.5
    envelope = np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)
    return noise / noise.std() * torch.from_numpy(envelope).float() * random.uniform(0.03, 0.3)
