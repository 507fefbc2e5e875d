"""What the networks learn from: excerpts cut at the detector's beats, false ones included."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, interpolate

from ecg_torch.detect.rhythm.beat_timing import sudden_changes
from ecg_torch.detect.rhythm.sequence import IN_AF, BeatSequence, SequenceNetwork
from ecg_torch.dsp.moving import moving_max
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.ecg.beats.matching import carry_over
from ecg_torch.training.synthesis.excerpt import FS
from ecg_torch.training.synthesis.labelled import LabelledExcerpt, N, S

_GAP_S = 4.0  # a longer interval counts as a gap in the recording
_R_PEAK_S = 0.06  # how far an R peak may lie from the middle of its complex
_USUAL_POLARITY = 1.3  # a peak against the lead's usual direction must be this much larger to win
_DEEP_BEATS = 21  # an S beat is deep in a run if no N lies among this many beats around it
_SUDDEN_SHORTENING = -0.1  # log of a run's cycle length over that outside it, if ectopic
_AF_WEIGHT = 0.5  # of the loss on fibrillation, beside that on the class
_IMPOSSIBLE = -1e4  # as a log-chance; infinity would give NaN gradients
# A lead is disguised by smooth random curves, each given by its deviation and its number of knots.
_OFFSET_CURVE, _GAIN_CURVE = (0.25, 16), (0.15, 12)
_INVERTED_SHARE, _DESCRIPTOR_SHIFT = 0.15, 0.12  # of the leads; the deviation of that shift
_ROW_BEATS = {1: 48, 2: 96}  # of a row in a batch, by its number of leads
_BEAT_AXES = (1, 1, 1, 0, 0, 0)  # in a row's tensors: a `BeatSequence`, `allowed` and `af`


class Example(NamedTuple):
    """`allowed` and `af` are those of a `LabelledExcerpt`, for the detections at `samples`.

    `number` is that of the excerpt.
    """

    beats: BeatSequence
    samples: Tensor
    allowed: Tensor
    af: Tensor
    patients: frozenset[str]
    number: int


@torch.no_grad()
def as_example(pipeline: RhythmPipeline, excerpt: LabelledExcerpt, number: int) -> Example | None:
    leads = torch.from_numpy(excerpt.leads).to(pipeline.ensemble.calibration.slope)
    found = pipeline.detector(leads, FS) if excerpt.is_hard else _r_peaks(excerpt).to(leads.device)
    if len(found) < 2 or len(excerpt.beats) < 2:
        return None
    after_gap = found.diff(prepend=found[:1]) > _GAP_S * FS
    beats, found = stored(pipeline.describe(leads, FS, found, after_gap)), found.cpu()
    order = np.argsort(excerpt.beats)
    true = torch.from_numpy(excerpt.beats[order]).round().long()
    annotated = torch.from_numpy(excerpt.allowed[order].astype(np.uint8))
    allowed = carry_over(annotated, true, found, FS, excerpt.otherwise)
    allowed[_is_run_without_an_end(allowed, found)] = N | S
    af = torch.from_numpy(excerpt.af[order]).half()[torch.searchsorted(true[:-1], found)]
    return Example(beats, found, allowed, af, excerpt.patients, number)


def _is_run_without_an_end(allowed: Tensor, samples: Tensor) -> Tensor:
    """S beats deep in a run of which no sudden onset or end shows, as in sinus tachycardia."""
    rr = samples.diff(prepend=2 * samples[:1] - samples[1:2]).float()
    is_deep = moving_max((allowed == N).float(), _DEEP_BEATS) == 0
    return (allowed == S) & is_deep & (sudden_changes(rr)[0].amin(dim=1) > _SUDDEN_SHORTENING)


def _r_peaks(excerpt: LabelledExcerpt) -> Tensor:
    """About where the detector puts the beats, at a tenth of its cost."""
    lead, reach = excerpt.leads[0], round(_R_PEAK_S * FS)
    beats = excerpt.beats[(excerpt.beats > 0) & (excerpt.beats < len(lead) - 1)].astype(int)
    around = (beats[:, None] + np.arange(-2 * reach, 2 * reach + 1)).clip(0, len(lead) - 1)
    complexes = (lead[around] - np.median(lead[around], axis=1, keepdims=True))[:, reach:-reach]
    up, down = complexes.max(axis=1), -complexes.min(axis=1)
    habit = _USUAL_POLARITY if up.sum() > down.sum() else 1 / _USUAL_POLARITY
    peaks = np.where(habit * up > down, complexes.argmax(axis=1), complexes.argmin(axis=1))
    return torch.from_numpy(np.unique((beats + peaks - reach).clip(0, len(lead) - 1)))


def stored(beats: BeatSequence) -> BeatSequence:
    """On the host in half the memory."""
    return BeatSequence(
        *(x.to("cpu", torch.bfloat16 if x.is_floating_point() else x.dtype) for x in beats)
    )


class Batches:
    """Rows of consecutive beats from the examples to which none of the `left_out` patients gave."""

    def __init__(self, examples: Sequence[Example], left_out: Collection[str]) -> None:
        usable = [example for example in examples if example.patients.isdisjoint(left_out)]
        self.groups = []
        for leads, length in _ROW_BEATS.items():
            if group := [example for example in usable if len(example.beats.present) == leads]:
                weights = np.array([max(1, len(each.samples) / length) for each in group])
                self.groups.append((group, weights.cumsum() / weights.sum(), length))
        if not self.groups:
            raise EcgTorchError("Nothing is left to fit a network to. Use more records or lessons.")

    def __call__(self, seconds: float, rng: Generator) -> tuple[Tensor, ...]:
        """Six tensors for each number of leads, with about one beat for each of the `seconds`."""
        tensors: list[Tensor] = []
        for group, shares, length in self.groups:
            rows = max(1, round(seconds / len(self.groups) / length))
            picks = shares[:-1].searchsorted(rng.random(rows))
            views, descriptors, *rest = _stacked([group[pick] for pick in picks], length, rng)
            tensors += [*_disguised(views, descriptors, rng), *rest]
        return tuple(tensors)


def sequence_loss(network: SequenceNetwork, *batch: Tensor) -> Tensor:
    """A beat's loss is that of the chance that it is any of the classes which it may be."""
    losses = []
    for start in range(0, len(batch), len(_BEAT_AXES)):
        *inputs, allowed, af = batch[start : start + len(_BEAT_AXES)]
        logits = network(BeatSequence(*inputs)).float()
        is_allowed = (allowed[..., None] >> torch.arange(IN_AF, device=af.device)) & 1 > 0
        chances = logits[..., :IN_AF].log_softmax(dim=2).masked_fill(~is_allowed, _IMPOSSIBLE)
        rhythm = binary_cross_entropy_with_logits(
            logits[..., IN_AF], af.nan_to_num().float(), af.isfinite().float()
        )
        losses.append(_AF_WEIGHT * rhythm - (chances.logsumexp(dim=2) * (allowed > 0)).mean())
    return torch.stack(losses).mean()


def _disguised(views: Tensor, descriptors: Tensor, rng: Generator) -> tuple[Tensor, Tensor]:
    """Change all beats of a lead alike, so that a patient cannot be known by heart."""
    rows = views.shape[:2]

    def curve(deviation: float, knots: int) -> Tensor:
        values = torch.from_numpy(rng.normal(0, deviation, (*rows, knots)))
        return interpolate(values, views.shape[-1], mode="linear")[:, :, None, None].to(views)

    polarity = torch.from_numpy(np.where(rng.random((*rows, 1, 1, 1)) < _INVERTED_SHARE, -1, 1))
    is_whole_beat = views.new_tensor([1, 0, 1])[:, None]  # the second view is a difference
    offset, gain = curve(*_OFFSET_CURVE) * is_whole_beat, 1 + curve(*_GAIN_CURVE)
    views = torch.addcmul(offset, views, gain * polarity)
    shifts = rng.normal(0, _DESCRIPTOR_SHIFT, (*rows, 1, descriptors.shape[-1]))
    return views, descriptors + torch.from_numpy(shifts).to(descriptors)


def _stacked(examples: Sequence[Example], length: int, rng: Generator) -> list[Tensor]:
    def columns(example: Example) -> tuple[Tensor, ...]:
        return (*example.beats, example.allowed, example.af)

    stacks = [
        x.new_zeros(len(examples), *x.shape[:axis], length, *x.shape[axis + 1 :])
        for x, axis in zip(columns(examples[0]), _BEAT_AXES, strict=True)
    ]
    stacks[-1].fill_(torch.nan)
    for row, example in enumerate(examples):
        count = min(length, len(example.samples))
        start = int(rng.integers(len(example.samples) - count + 1))
        for stack, x, axis in zip(stacks, columns(example), _BEAT_AXES, strict=True):
            stack[row].narrow(axis, 0, count).copy_(x.narrow(axis, start, count))
    return stacks
