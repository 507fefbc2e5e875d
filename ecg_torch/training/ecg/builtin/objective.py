"""What the networks learn from: excerpts cut at the detector's beats, false ones included."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecg_torch.detect.rhythm.beat_sequence import BeatSequence
from ecg_torch.detect.rhythm.beat_timing import sudden_changes
from ecg_torch.detect.rhythm.sequence import IN_AF, SequenceNetwork
from ecg_torch.dsp.moving import moving_max
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.ecg.beats.matching import carry_over
from ecg_torch.training.synthesis.excerpt import FS
from ecg_torch.training.synthesis.labelled import LabelledExcerpt, N, S

_GAP_S = 4.0  # a longer interval counts as a gap in the recording
_R_PEAK_S = 0.06  # how far an R peak may lie from the middle of its complex
_USUAL_POLARITY = 1.3  # a peak against the lead's usual direction must be this much larger to win
_DEEP_BEATS = 21  # an S beat is deep in a run if no N lies among this many beats around it
_SUDDEN_SHORTENING = -0.1  # log of a run's cycle length over that outside it, if ectopic
_PLAINLY_FAST_S = 0.46  # at such intervals, the lack of a sinus P wave is enough to tell
_STATE_WEIGHTS = (0.6, 0.5, 0.8, 0.15)  # of the loss on each state, beside that on the class
_IMPOSSIBLE = -1e4  # as a log-chance; infinity would give NaN gradients
_VIEW_STEPS = 14  # a view lies within 9 of zero, so it fits a byte, in steps of 1% of the QRS
_TENSORS = 6  # of one group of rows in a batch: a `BeatSequence`, `allowed` and `states`


class Example(NamedTuple):
    """`allowed` and `states` are those of a `LabelledExcerpt`, for the detections at `samples`.

    `number` is that of the excerpt.
    """

    beats: BeatSequence
    samples: Tensor
    allowed: Tensor
    states: Tensor
    patients: frozenset[str]
    number: int


@torch.no_grad()
def as_example(pipeline: RhythmPipeline, excerpt: LabelledExcerpt, number: int) -> Example | None:
    step, like = FS // excerpt.rate, pipeline.ensemble.calibration.slope
    leads = torch.from_numpy(excerpt.leads[:, ::step]).to(like).contiguous()
    found = pipeline.detector(leads, excerpt.rate) if excerpt.is_hard else _r_peaks(excerpt) // step
    if len(found := found.unique().to(leads.device)) < 2 or len(excerpt.beats) < 2:
        return None
    after_gap = found.diff(prepend=found[:1]) > _GAP_S * excerpt.rate
    beats = stored(pipeline.describe(leads, excerpt.rate, found, after_gap))
    found = step * found.cpu()
    order = np.argsort(excerpt.beats)
    true = torch.from_numpy(excerpt.beats[order]).round().long()
    annotated = torch.from_numpy(excerpt.allowed[order].astype(np.uint8))
    allowed = carry_over(annotated, true, found, FS, excerpt.otherwise)
    allowed[_is_run_without_an_end(allowed, found)] = N | S
    nearest = torch.searchsorted((true[1:] + true[:-1]) // 2, found)
    states = torch.from_numpy(excerpt.states[order]).half()[nearest]
    return Example(beats, found, allowed, states, excerpt.patients, number)


def _is_run_without_an_end(allowed: Tensor, samples: Tensor) -> Tensor:
    """S beats deep in a run of which no sudden onset or end shows, as in sinus tachycardia."""
    rr = samples.diff(prepend=2 * samples[:1] - samples[1:2]).float()
    is_deep = moving_max((allowed == N).float(), _DEEP_BEATS) == 0
    is_gradual = sudden_changes(rr).size.amin(dim=1) > _SUDDEN_SHORTENING
    return (allowed == S) & is_deep & is_gradual & (rr > _PLAINLY_FAST_S * FS)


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
    """On the host, in about a quarter of the memory."""
    views, descriptors, present, timing = (x.cpu() for x in beats)
    views = (views * _VIEW_STEPS).round().to(torch.int8)
    return BeatSequence(views, descriptors.bfloat16(), present, timing.bfloat16())


def restored(beats: BeatSequence) -> BeatSequence:
    views, descriptors, present, timing = beats
    return BeatSequence(
        views.float().div_(_VIEW_STEPS), descriptors.float(), present, timing.float()
    )


def sequence_loss(network: SequenceNetwork, *batch: Tensor) -> Tensor:
    """A beat's loss is that of the chance that it is any of the classes which it may be, and that
    on each state that is known."""
    losses = []
    for start in range(0, len(batch), _TENSORS):
        *inputs, allowed, states = batch[start : start + _TENSORS]
        logits = network(BeatSequence(*inputs)).float()
        of_classes = log_chance_of(logits[..., :IN_AF], allowed) * (allowed > 0)
        weights = states.isfinite() * logits.new_tensor(_STATE_WEIGHTS)
        of_states = binary_cross_entropy_with_logits(
            logits[..., IN_AF:], states.nan_to_num().float(), weights, reduction="none"
        )
        losses.append((of_states.sum(dim=2) - of_classes).flatten())
    return torch.cat(losses).mean()


def log_chance_of(logits: Tensor, allowed: Tensor) -> Tensor:
    """That each beat is of any of the classes whose bits are set in `allowed`."""
    is_allowed = (
        allowed[..., None] >> torch.arange(logits.shape[-1], device=logits.device)
    ) & 1 > 0
    return logits.log_softmax(dim=-1).masked_fill(~is_allowed, _IMPOSSIBLE).logsumexp(dim=-1)
