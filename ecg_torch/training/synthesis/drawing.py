"""Draw excerpts from the bank, and turn a batch of them into a network's input."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.detect.qrs.fiducial import SHAPE_BAND
from ecg_torch.detect.qrs.framing import RATE
from ecg_torch.detect.qrs.front_end import split_bands
from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.corruption import add_faults, add_noise, refilter, vary_waves
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, log_uniform, played
from ecg_torch.training.synthesis.rhythms import compose_rhythm, simulated_rhythm
from ecg_torch.training.synthesis.signal_bank import SignalBank, Source

_DATABASE_SHARES = {"mitdb": 0.33, "svdb": 0.33, "qtdb": 0.1, "cudb": 0.08, "cinc2017": 0.16}
_LOUDEST = 0.8


def draw_beats(bank: SignalBank, length: int, rng: Generator, fastest: float = 1.5) -> Excerpt:
    """Any heart that beats, or at times none, with the faults of any recording.

    Records are played up to `fastest` times as fast.
    """
    kind = rng.random()
    if kind < 0.05:
        x = _too_fast(bank, length, rng) if kind < 0.008 else noise.not_an_ecg(bank, length, rng)
        excerpt = Excerpt.without_beats(x)
        excerpt.no_ecg[:] = True
        return excerpt
    if kind < 0.1:
        excerpt = simulated_rhythm(length, rng)
    elif kind < 0.38:
        excerpt = compose_rhythm(bank, length, rng)
    else:
        excerpt = _draw_recorded(bank, length, fastest, rng) or compose_rhythm(bank, length, rng)
    if rng.random() < 0.85:
        vary_waves(excerpt, rng)
    refilter(excerpt, rng)
    excerpt.clean = excerpt.clean or Excerpt(excerpt.x.copy(), excerpt.beats, excerpt.spiked)
    if rng.random() < (0.75 if kind >= 0.38 else 0.55):
        add_noise(excerpt, bank, _LOUDEST, rng)
    add_faults(excerpt, bank, rng)
    return excerpt


def draw_narrow_beats(bank: SignalBank, length: int, rng: Generator) -> Excerpt:
    """Slow or irregular hearts whose complexes are so narrow that they resemble pacing spikes."""
    kind = rng.choice(["complete block", "complete block", "second-degree block", "fibrillation"])
    excerpt = compose_rhythm(bank, length, rng, kind, qrs_width=rng.uniform(0.6, 0.95))
    if rng.random() < 0.3:  # a lead in which T waves hardly show
        excerpt.x -= rng.uniform(0.5, 1) * uniform_filter1d(excerpt.x, FS // 12)
    if rng.random() < 0.4:
        excerpt.x += log_uniform(rng, 0.01, 0.08) * noise.any_noise(bank, length, rng)
    excerpt.clean = excerpt.clean or Excerpt(excerpt.x, excerpt.beats, excerpt.spiked)
    return excerpt


def cut(source: Source, start: float, speed: float, length: int, rng: Generator) -> Excerpt:
    """The first lead, another, or a mix, played at `speed`."""
    x, kind = played(source.leads[0], start, speed, length), rng.random()
    if len(source.leads) > 1 and kind < 0.45:
        other = played(source.leads[rng.integers(1, len(source.leads))], start, speed, length)
        angle = np.pi / 2 if kind < 0.22 else rng.uniform(0, np.pi)
        x = np.cos(angle) * x + np.sin(angle) * other
    beats = (source.beats - start) / speed
    inside = (beats >= 0) & (beats < length)
    around = beats[inside, None].astype(int) + np.arange(-FS // 15, FS // 15)
    height = (
        np.median(np.ptp(x[around.clip(0, length - 1)], axis=1)) if len(around) else 3 * x.std()
    )
    excerpt = Excerpt((x - x.mean()) / max(height, 1e-6), beats[inside], source.spiked[inside])
    for first, last in ((source.fibrillation - start) / speed).clip(0, length).astype(int):
        excerpt.fibrillation[first:last] = True
    return excerpt


def shapes_of(excerpts: Sequence[Excerpt]) -> torch.Tensor:
    """`(excerpts, time)` in `SHAPE_BAND`, through the detector's own filters."""
    leads = (torch.from_numpy(excerpt.x).float() for excerpt in excerpts)
    return torch.stack([split_bands(lead, FS, RATE, SHAPE_BAND)[0] for lead in leads])


def _too_fast(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """A small animal's heart, or a wrong sampling rate: better no beats than every other one."""
    speed = int(rng.integers(6, 13))
    slow = compose_rhythm(bank, speed * length, rng, "sinus", rng.uniform(420, 900) / speed)
    return uniform_filter1d(slow.x, speed)[::speed]


def _draw_recorded(bank: SignalBank, length: int, fastest: float, rng: Generator) -> Excerpt | None:
    """None if the draw is too short, or meets fibrillation, where beats are not annotated."""
    shares = np.array([_DATABASE_SHARES.get(name, 0.2) for name in bank.sources])
    if not len(shares):
        return None
    sources = bank.sources[rng.choice(list(bank.sources), p=shares / shares.sum())]
    source, start = sources[rng.integers(len(sources))], None
    if rng.random() < 0.35:
        weights = np.sqrt([len(each.ectopic) for each in sources])
        if weights.any():
            source = sources[rng.choice(len(sources), p=weights / weights.sum())]
            start = rng.choice(source.ectopic) - rng.random() * length
    speed = log_uniform(rng, 0.67, fastest) if rng.random() < 0.6 else 1.0
    latest = source.leads.shape[1] - speed * length - 2
    if latest < 0:
        return None
    start = rng.uniform(0, latest) if start is None else np.clip(start, 0, latest)
    excerpt = cut(source, start, speed, length, rng)
    return None if excerpt.fibrillation.any() else excerpt
