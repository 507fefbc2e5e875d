"""What the network is fitted to: excerpts with and without fibrillation, and the loss."""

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
from ecg_torch.training.synthesis import drawing, noise
from ecg_torch.training.synthesis.corruption import add_faults, draw_noise, refilter
from ecg_torch.training.synthesis.excerpt import (
    FS,
    Excerpt,
    choose,
    drift,
    log_uniform,
    pick,
    played,
    regular_train,
    sign,
    unit,
)
from ecg_torch.training.synthesis.hearts import pacing_spikes
from ecg_torch.training.synthesis.labelled import LabelledExcerpt
from ecg_torch.training.synthesis.signal_bank import SignalBank

Episodes = list[tuple[LabelledExcerpt, float, float]]
_SHARES = {
    "fibrillation": 0.26,
    "around an episode": 0.1,
    "beats": 0.41,
    "beats under heavy noise": 0.11,  # which is what passes for fibrillation
    "atrial flutter": 0.06,  # and so does this
    "composed": 0.04,
    "tone": 0.02,  # a machine's, which no beats came before
}
_LENGTHS_S = (8, 16, 24, 32)
_BLOCK = round(BLOCK * FS / RATE)
_FASTEST = 1.2  # a ventricular tachycardia played faster would be flutter


def draw_batch(bank: SignalBank, seconds: float, rng: Generator) -> tuple[Tensor, Tensor]:
    """About that many seconds of excerpts, and the class of each of their blocks."""
    length_s = pick(_LENGTHS_S, rng)
    sources = (source for each in bank.sources.values() for source in each.values())
    episodes = [(source, start, stop) for source in sources for start, stop in source.fibrillation]
    count = max(1, round(seconds / length_s))
    excerpts = [_draw(bank, episodes, length_s * FS, rng) for _ in range(count)]
    labels = np.full((len(excerpts), length_s * FS // _BLOCK), BEATING)
    for row, excerpt in zip(labels, excerpts, strict=True):
        row[excerpt.fibrillation[_BLOCK // 2 :: _BLOCK]] = FIBRILLATING
        row[excerpt.no_ecg[_BLOCK // 2 :: _BLOCK]] = UNREADABLE
    return drawing.shapes_of(excerpts), torch.from_numpy(labels)


def fibrillation_loss(network: nn.Module, shape: Tensor, labels: Tensor) -> Tensor:
    logits = network(frame_inputs(frame(shape))).to(shape)
    return cross_entropy(logits.flatten(0, 2), labels.flatten().repeat(len(logits)))


def _draw(bank: SignalBank, episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    kind = choose(_SHARES, rng)
    if kind in ("beats", "beats under heavy noise"):
        excerpt = drawing.draw_beats(bank, length, rng, _FASTEST)
        if kind != "beats":
            size = log_uniform(rng, 0.25, 1.2) * noise.bursts(length, rng)
            excerpt.x += size * noise.any_noise(bank, length, rng)
        return excerpt
    if kind == "tone":
        x = noise.tone(length, log_uniform(rng, 2.5, 10), rng)
        return Excerpt.without_ecg(x + log_uniform(rng, 1e-4, 0.03) * rng.standard_normal(length))
    if kind == "fibrillation":
        excerpt = _spliced(bank, episodes, length, rng)
    elif kind == "around an episode" and episodes:
        excerpt = _around_an_episode(episodes, length, rng)
    else:
        mix = drawing.RHYTHMS if kind == "composed" else drawing.FLUTTERS
        excerpt = drawing.compose(bank, length, rng, choose(mix, rng))
    if rng.random() < 0.08:  # a pacemaker that goes on
        spikes = regular_train(length, rng.uniform(50, 100), rng)
        excerpt.x += 0.5 * pacing_spikes(length, spikes, rng)
    if rng.random() < 0.3:
        excerpt.x += draw_noise(bank, length, 0.12, rng)
    excerpt.x, is_lost = add_faults(refilter(excerpt.x, rng), bank, rng)
    excerpt.hide(is_lost)
    return excerpt


def _around_an_episode(episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    """As it was recorded: its onset, what led up to it, or what followed the shock."""
    source, start, stop = pick(episodes, rng)
    speed = log_uniform(rng, 0.85, _FASTEST)
    before, after = start - rng.uniform(0, 3) * length, stop + rng.uniform(-1, 2) * length
    return drawing.cut(source, before if rng.random() < 0.65 else after, speed, length, rng)


def _spliced(bank: SignalBank, episodes: Episodes, length: int, rng: Generator) -> Excerpt:
    """Fibrillation throughout, or from or until some moment of another patient's rhythm."""
    x = _fibrillation(episodes, length, rng)
    if rng.random() < 0.3:  # two at once are less orderly
        x = unit(x + rng.uniform(0.3, 1) * _fibrillation(episodes, length, rng))
    if rng.random() < 0.3:  # it waxes and wanes
        x *= np.exp(0.4 * drift(length, 2, rng))
    excerpt = Excerpt.without_beats(0.3 * x)
    excerpt.fibrillation[:] = True
    if rng.random() < 0.3:
        beating = drawing.draw_beats(bank, length, rng, _FASTEST)
        # A tone that follows beats is ventricular flutter.
        x = unit(noise.tone(length, rng.uniform(3.5, 7), rng)) if rng.random() < 0.06 else x
        inside = (np.arange(length) > rng.uniform(0.1, 0.9) * length)[:: sign(rng)]
        share = uniform_filter1d(inside.astype(float), FS // 10)
        excerpt.x = share * log_uniform(rng, 0.06, 0.8) * x + (1 - share) * beating.x
        excerpt.fibrillation, excerpt.no_ecg = inside, beating.no_ecg & ~inside
    return excerpt


def _fibrillation(episodes: Episodes, length: int, rng: Generator) -> np.ndarray:
    """Of unit deviation: mostly from a recorded episode, at times played backwards."""
    speed = log_uniform(rng, 0.8, 1.4)
    room = np.array([stop - start - speed * length - 2 for _, start, stop in episodes]).clip(min=0)
    if not room.any() or rng.random() < 0.15:
        hiss = log_uniform(rng, 0.01, 0.2) * rng.standard_normal(length)
        return fibrillation_wave(length, FS, rng) + hiss
    index = rng.choice(len(room), p=room**0.5 / (room**0.5).sum())
    source, start, _ = episodes[index]
    x = played(source.leads[0], start + rng.random() * room[index], speed, length)
    x -= uniform_filter1d(x, FS)
    return sign(rng) * unit(x[:: 1 if rng.random() < 0.7 else -1])
