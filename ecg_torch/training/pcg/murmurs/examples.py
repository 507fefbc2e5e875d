"""Turn training recordings into labelled cycles, with and without a simulated murmur."""

import zlib
from dataclasses import dataclass

import torch
from torch import Tensor

from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.pipelines.pcg.sound import SOUND_RATE
from ecg_torch.simulate.pcg import add_murmur

_SAME_CYCLE = 0.07  # s between two starts of S1
_FAINTEST = 5  # dB above the background; real diastolic murmurs are soft


@dataclass(frozen=True)
class Example:
    """A recording's `(cycles, features)`, with no rows if it is unusable.

    `mixed` says that its murmur is simulated. Only the cycles marked `trainable` are trained on.
    """

    label: str
    mixed: bool
    features: Tensor
    trainable: Tensor


@torch.no_grad()
def make_examples(
    pipeline: HeartSoundPipeline, record: HeartSoundRecord, *, mix: bool, seed: int
) -> list[Example]:
    """The recording as it is and, if `mix`, once more with a diastolic murmur added."""
    assert record.label is not None
    sounds = pipeline(record.open())
    everything = torch.ones(len(sounds.cycles), dtype=torch.bool)
    examples = [Example(record.label, False, sounds.features.cpu(), everything)]
    if mix and not sounds.problem and record.label != "diastolic_murmur":
        murmur_seed = seed + zlib.crc32(record.name.encode(errors="replace"))
        signal = add_murmur(
            sounds.signal,
            SOUND_RATE,
            sounds.cycles,
            "diastolic_murmur",
            seed=murmur_seed,
            faintest=_FAINTEST,
        )
        mixed = pipeline(signal, SOUND_RATE)
        # Where the murmur has thrown the segmentation, it lies outside what is called diastole.
        in_step = (mixed.cycles[:, :1] - sounds.cycles[:, 0]).abs().amin(1) < _SAME_CYCLE
        examples.append(Example("diastolic_murmur", True, mixed.features.cpu(), in_step.cpu()))
    return examples
