"""Draw batches of rows of consecutive beats from the examples, in other leads and disguises."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import interpolate

from ecg_torch.detect.rhythm.beat_sequence import STEADINESS, BeatSequence
from ecg_torch.detect.rhythm.beat_views import N_BEAT_VIEWS
from ecg_torch.errors import EcgTorchError
from ecg_torch.training.ecg.builtin.objective import Example, restored
from ecg_torch.training.synthesis.sampler import STRIP_LEADS


class Rows(NamedTuple):
    """A `share` of a batch's beats, in rows of so many `leads` and `beats`."""

    leads: int
    beats: int
    share: float


# Ectopy is told by its context, and needs long rows. A sustained rhythm is told by the shape of its
# waves, of which a row is one example however long it is, so it needs many short rows.
_ROWS = (
    Rows(1, 48, 0.27),
    Rows(2, 80, 0.2),
    Rows(1, 16, 0.28),
    Rows(2, 16, 0.15),
    Rows(STRIP_LEADS, 13, 0.1),
)
_LEAST_FILLED = 0.55  # of a row, by an example; but any example may go into the short ones
_SHORT_BEATS = 16
# A lead is disguised by smooth random curves, each given by its deviation and its number of knots.
_OFFSET_CURVE, _GAIN_CURVE = (0.15, 16), (0.15, 12)
_INVERTED_SHARE, _DESCRIPTOR_SHIFT = 0.15, 0.12  # of the leads; the deviation of that shift
_IS_WHOLE_BEAT = (1, 0, 1)  # of its views; the second is a difference
_WAVES = N_BEAT_VIEWS + 2  # the views that are parts of the lead, and so turn over with it
_WINDOWS_ALONE = 0.06  # the share of the rows that hold only what `BuiltinFeatures` can read


class Batches:
    """From the examples to which none of the `left_out` patients gave."""

    def __init__(self, examples: Sequence[Example], left_out: Collection[str]) -> None:
        usable = [example for example in examples if example.patients.isdisjoint(left_out)]
        self.groups = []
        for rows in _ROWS:
            if group := [each for each in usable if _suits(each, rows)]:
                weights = np.sqrt([max(1, len(each.samples) / rows.beats) for each in group])
                self.groups.append((group, weights.cumsum() / weights.sum(), rows))
        if not self.groups:
            raise EcgTorchError("Nothing is left to fit a network to. Use more records or lessons.")

    def __call__(self, seconds: float, rng: Generator) -> tuple[Tensor, ...]:
        """Six tensors for each kind of rows, with about one beat for each of the `seconds`."""
        tensors: list[Tensor] = []
        beats = seconds / sum(rows.share for *_, rows in self.groups)
        for group, ends, rows in self.groups:
            picks = ends[:-1].searchsorted(
                rng.random(max(1, round(beats * rows.share / rows.beats)))
            )
            *inputs, allowed, states = _stacked([group[pick] for pick in picks], rows, rng)
            views, descriptors, *rest = restored(BeatSequence(*inputs))
            tensors += [*_disguised(views, descriptors, rng), *rest, allowed, states]
        return tuple(tensors)


def _suits(example: Example, rows: Rows) -> bool:
    is_long_enough = rows.beats <= _SHORT_BEATS or len(example.samples) > _LEAST_FILLED * rows.beats
    return is_long_enough and len(example.beats.present) >= rows.leads


def _disguised(views: Tensor, descriptors: Tensor, rng: Generator) -> tuple[Tensor, Tensor]:
    """Change all beats of a lead alike, so that a patient cannot be known by heart."""
    rows = views.shape[:2]

    def curve(deviation: float, knots: int) -> Tensor:
        values = torch.from_numpy(rng.normal(0, deviation, (*rows, knots)))
        return interpolate(values, views.shape[-1], mode="linear")[:, :, None, None].to(views)

    polarity = torch.from_numpy(np.where(rng.random((*rows, 1, 1, 1)) < _INVERTED_SHARE, -1, 1))
    views[..., :_WAVES, :] *= (1 + curve(*_GAIN_CURVE)) * polarity
    views[..., :N_BEAT_VIEWS, :] += (
        curve(*_OFFSET_CURVE) * views.new_tensor(_IS_WHOLE_BEAT)[:, None]
    )
    shifts = rng.normal(0, _DESCRIPTOR_SHIFT, (*rows, 1, descriptors.shape[-1]))
    descriptors += torch.from_numpy(shifts).to(descriptors)
    for row in np.flatnonzero(rng.random(len(views)) < _WINDOWS_ALONE):
        views[row, :, :, N_BEAT_VIEWS:], descriptors[row, :, :, STEADINESS:] = 0, 0
    return views, descriptors


def _stacked(examples: Sequence[Example], rows: Rows, rng: Generator) -> list[Tensor]:
    """The tensors of a `BeatSequence`, `allowed` and `states`, for a random part of each."""
    first, count = examples[0], len(examples)
    by_lead = [x.new_zeros(count, rows.leads, rows.beats, *x.shape[2:]) for x in first.beats[:3]]
    columns = (first.beats.timing, first.allowed, first.states)
    by_beat = [x.new_zeros(count, rows.beats, *x.shape[1:]) for x in columns]
    by_beat[-1].fill_(torch.nan)
    for row, example in enumerate(examples):
        size = min(rows.beats, len(example.samples))
        start, lead = (int(rng.integers(spare + 1)) for spare in _spare(example, rows, size))
        beats, leads = slice(start, start + size), slice(lead, lead + rows.leads)
        for stack, x in zip(by_lead, example.beats[:3], strict=True):
            stack[row, :, :size] = x[leads, beats]
        own = (example.beats.timing, example.allowed, example.states)
        for stack, x in zip(by_beat, own, strict=True):
            stack[row, :size] = x[beats]
    return [*by_lead, *by_beat]


def _spare(example: Example, rows: Rows, size: int) -> tuple[int, int]:
    return len(example.samples) - size, len(example.beats.present) - rows.leads
