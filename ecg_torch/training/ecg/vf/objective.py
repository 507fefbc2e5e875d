"""What the network is taught: excerpts with and without fibrillation, and the loss."""

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from ecg_torch.detect.qrs.framing import BLOCK, RATE, frame
from ecg_torch.detect.qrs.network import frame_inputs
from ecg_torch.detect.rhythm.fibrillation import BEATING, FIBRILLATING, UNREADABLE
from ecg_torch.simulate.fibrillation import fibrillation_wave
from ecg_torch.training.synthesis import noise
from ecg_torch.training.synthesis.corruption import add_faults, add_noise, refilter
from ecg_torch.training.synthesis.drawing import cut, draw_beats, shapes_of
from ecg_torch.training.synthesis.excerpt import (
    FS,
    Excerpt,
    drift,
    log_uniform,
    played,
    sign,
    unit,
)
from ecg_torch.training.synthesis.rhythms import compose_rhythm, pacing_spikes, regular_train
from ecg_torch.training.synthesis.signal_bank import SignalBank, Source

_LENGTHS_S = (8, 16, 24, 32)
_BLOCK = round(BLOCK * FS / RATE)
_FASTEST = 1.2  # a ventricular tachycardia played faster would be flutter


def draw_batch(bank: SignalBank, seconds: float, rng: Generator) -> tuple[Tensor, Tensor]:
    """About that many seconds of excerpts, and the class of each of their blocks."""
    length_s = _LENGTHS_S[rng.integers(len(_LENGTHS_S))]
    episodes = [
        (source, start, stop)
        for sources in bank.sources.values()
        for source in sources
        for start, stop in source.fibrillation
    ]
    excerpts = [
        _draw(bank, episodes, length_s * FS, rng) for _ in range(max(1, round(seconds / length_s)))
    ]
    labels = np.full((len(excerpts), length_s * FS // _BLOCK), BEATING)
    for row, excerpt in zip(labels, excerpts, strict=True):
        row[excerpt.fibrillation[_BLOCK // 2 :: _BLOCK]] = FIBRILLATING
        row[excerpt.no_ecg[_BLOCK // 2 :: _BLOCK]] = UNREADABLE
    return shapes_of(excerpts), torch.from_numpy(labels)


def fibrillation_loss(network: nn.Module, shape: Tensor, labels: Tensor) -> Tensor:
    logits = network(frame_inputs(frame(shape))).to(shape)
    return cross_entropy(logits.flatten(0, 2), labels.flatten().repeat(len(logits)))


Episodes = list[tuple[Source, float, float]]


def _draw(bank: SignalBank, episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    kind = rng.random()
    if kind > 0.48:
        excerpt = draw_beats(bank, length, rng, _FASTEST)
        if kind > 0.89:  # heavy noise is what passes for fibrillation
            size = log_uniform(rng, 0.25, 1.2) * noise.bursts(length, rng)
            excerpt.x += size * noise.any_noise(bank, length, rng)
        return excerpt
    if kind < 0.1 and episodes:
        excerpt = _around_an_episode(episodes, length, rng)
    elif kind < 0.2:  # beating hearts that resemble it
        excerpt = compose_rhythm(bank, length, rng, "flutter" if kind < 0.16 else "")
    elif kind < 0.22:  # a machine's steady tone, which no beats came before
        x = noise.tone(length, log_uniform(rng, 2.5, 10), rng)
        excerpt = Excerpt.without_beats(
            x + log_uniform(rng, 1e-4, 0.03) * rng.standard_normal(length)
        )
        excerpt.no_ecg[:] = True
        return excerpt
    else:
        excerpt = _spliced(bank, episodes, length, rng)
    if rng.random() < 0.08:
        excerpt.x += 0.5 * pacing_spikes(
            length, regular_train(length, rng.uniform(50, 100), rng), rng
        )
    if rng.random() < 0.3:
        add_noise(excerpt, bank, 0.12, rng)
    refilter(excerpt, rng)
    add_faults(excerpt, bank, rng)
    return excerpt


def _around_an_episode(episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    """As it was recorded: its onset, what led up to it, or what followed the shock."""
    source, start, stop = episodes[rng.integers(len(episodes))]
    speed = log_uniform(rng, 0.85, _FASTEST)
    near = (
        start - rng.uniform(0, 3) * length
        if rng.random() < 0.65
        else stop + rng.uniform(-1, 2) * length
    )
    return cut(
        source, np.clip(near, 0, source.leads.shape[1] - speed * length - 2), speed, length, rng
    )


def _spliced(bank: SignalBank, episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    """Fibrillation throughout, or from or until some moment of another patient's rhythm."""
    x = _fibrillation(episodes, length, rng)
    if rng.random() < 0.3:
        x = unit(x + rng.uniform(0.3, 1) * _fibrillation(episodes, length, rng))
    if rng.random() < 0.3:
        x *= np.exp(0.4 * drift(length, 2, rng))
    excerpt = Excerpt.without_beats(0.3 * x)
    excerpt.fibrillation[:] = True
    if rng.random() < 0.3:
        beating, edge = draw_beats(bank, length, rng, _FASTEST), rng.uniform(0.1, 0.9) * length
        x = unit(noise.tone(length, rng.uniform(3.5, 7), rng)) if rng.random() < 0.06 else x
        inside = (np.arange(length) > edge)[:: sign(rng)]
        share = uniform_filter1d(inside.astype(float), FS // 10)
        excerpt.x = share * log_uniform(rng, 0.06, 0.8) * x + (1 - share) * beating.x
        excerpt.fibrillation, excerpt.no_ecg = inside, beating.no_ecg & ~inside
    return excerpt


def _fibrillation(episodes: Episodes, length: int, rng: Generator) -> np.ndarray:
    speed = log_uniform(rng, 0.8, 1.4)
    room = np.array([stop - start - speed * length - 2 for _, start, stop in episodes]).clip(min=0)
    if not room.any() or rng.random() < 0.15:
        return fibrillation_wave(length, FS, rng) + log_uniform(
            rng, 0.01, 0.2
        ) * rng.standard_normal(length)
    index = rng.choice(len(room), p=room**0.5 / (room**0.5).sum())
    source, start, _ = episodes[index]
    x = played(source.leads[0], start + rng.random() * room[index], speed, length)
    x -= uniform_filter1d(x, FS)
    return sign(rng) * unit(x[:: 1 if rng.random() < 0.7 else -1])
