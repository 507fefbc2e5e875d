"""What fine-tuning learns from: excerpts around a user's labelled beats, and the loss on them."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ecg_torch.detect.rhythm.beat_sequence import BeatSequence
from ecg_torch.detect.rhythm.sequence import SequenceNetwork, peer_weights
from ecg_torch.pipelines.ecg.aami import NO_AAMI
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.ecg.beats.datamodule import BeatRecord
from ecg_torch.training.ecg.beats.signal_variation import Excerpt, cut_excerpt
from ecg_torch.training.ecg.builtin.objective import Example, log_chance_of, stored
from ecg_torch.training.synthesis.excerpt import log_uniform

MOST_CLASSES = 62  # a beat's allowed classes are the bits of one integer
_EXCERPT_S = (20, 120)
_SPEEDS = (0.9, 1.0, 1.0, 1.1)  # few, since each needs its own resampling filter
_GAP_S = 4.0  # a longer interval counts as a gap in the recording
# A beat without a label keeps the AAMI class that the model was this sure of, with this weight.
# Else a user who labels only the odd beats would teach it that most beats are odd.
_SURE, _UNLABELLED_WEIGHT = 0.9, 0.1
_TENSORS = 6  # of one group of rows in a batch: a `BeatSequence`, `allowed` and the weights


@torch.no_grad()
def examples_of(
    pipeline: RhythmPipeline, record: BeatRecord, count: int, seed: int
) -> Iterator[Example]:
    """In these, `states` has one column, the weight of each beat."""
    rng, source = np.random.default_rng([seed, zlib.crc32(record.name.encode())]), record.source
    whole = Excerpt(source.signal, source.fs, record.samples, record.labels)
    for number in range(count):
        leads, fs, samples, labels = cut_excerpt(whole, log_uniform(rng, *_EXCERPT_S), rng)
        if len(samples) < 2:
            continue
        fs, like = round(fs * rng.choice(_SPEEDS)), pipeline.ensemble.calibration.slope
        after_gap = samples.diff(prepend=samples[:1]) > _GAP_S * fs
        beats = pipeline.describe(leads.to(like), fs, samples.to(like.device), after_gap)
        allowed, weights = 1 << labels.clamp(min=0), torch.ones(len(labels), 1)
        if (is_unlabelled := labels < 0).any():
            allowed = allowed.where(~is_unlabelled, _sure_classes(pipeline, beats))
            weights[is_unlabelled] = _UNLABELLED_WEIGHT
        yield Example(stored(beats), samples, allowed, weights, frozenset([record.name]), number)


def tuning_loss(network: SequenceNetwork, *batch: Tensor) -> Tensor:
    """The weighted mean loss on the chance that each beat is of any class that it may be."""
    log_chances, weights = _log_chances(network, batch)
    return -(log_chances * weights).sum()


def squared_error(network: SequenceNetwork, *batch: Tensor) -> Tensor:
    """Of the same chance. Unlike the loss it is bounded, so one hard patient cannot decide it."""
    log_chances, weights = _log_chances(network, batch)
    return ((1 - log_chances.exp()).square() * weights).sum()


def _log_chances(network: SequenceNetwork, batch: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """For each beat of the batch, and weights that sum to 1."""
    log_chances, weights = [], []
    for start in range(0, len(batch), _TENSORS):
        *inputs, allowed, weight = batch[start : start + _TENSORS]
        logits = network.head(network.embed(BeatSequence(*inputs))).float()
        log_chances.append(log_chance_of(logits, allowed).flatten())
        weights.append((weight[..., 0].float().nan_to_num() * (allowed > 0)).flatten())
    every = torch.cat(weights)
    return torch.cat(log_chances), every / every.sum().clamp(min=1)


def _sure_classes(pipeline: RhythmPipeline, beats: BeatSequence) -> Tensor:
    """The bits of the classes of each beat's AAMI class and of those of none, or 0 in doubt."""
    assert pipeline.tuned is not None
    batch, aami = BeatSequence(*(x[None] for x in beats)), pipeline.tuned.aami
    chances = pipeline.tuned(batch, peer_weights(batch))[0].cpu()
    is_alike = torch.tensor([[other in (own, NO_AAMI) for other in aami] for own in aami])
    allowed = is_alike[chances.argmax(dim=1)]
    is_sure = (chances * allowed).sum(dim=1) > _SURE
    return (allowed << torch.arange(len(aami))).sum(dim=1) * is_sure
