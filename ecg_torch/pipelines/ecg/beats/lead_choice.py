"""Leave a lead that is much worse than another."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import torch

from ecg_torch.detect.qrs.conditioning import runs_to_mask
from ecg_torch.detect.qrs.front_end import split_bands, to_working_positions
from ecg_torch.detect.quality.converter import count_overflows
from ecg_torch.detect.quality.signal_quality import SignalQuality, survey
from ecg_torch.dsp.ragged import ROW, Padding, positions_of, sum_by_row, values_at, windows_at
from ecg_torch.pipelines.ecg.batches import Batch, map_batches
from ecg_torch.recording import Recording

_EXCERPTS, _EXCERPT_S = 12, 15.0  # each is once to twice that long
_POOR, _ABOUT_AS_GOOD, _MUCH_BETTER = 0.2, 0.05, 3.0  # a trouble; a difference; a ratio
_RATE, _QRS_BAND, _COMPLEX_S = 100.0, (10.0, 32.0), 0.14
_ARTEFACT = 0.6  # of the usual complex
_OVERFLOW_PENALTY = 0.5


class LeadChoice(NamedTuple):
    """A recording, and a way to get it with each other lead first, which is called only if its
    first lead is poor. Without that, the choice is settled. `warnings` tell of a change."""

    recording: Recording
    alternatives: Callable[[], Sequence[Recording]] | None = None
    warnings: tuple[str, ...] = ()


def settle_leads(choices: Sequence[LeadChoice], quality: SignalQuality) -> list[LeadChoice]:
    undecided = [at for at, choice in enumerate(choices) if choice.alternatives]
    own = _troubles([choices[at].recording for at in undecided], quality)
    poor = {at: trouble for at, trouble in zip(undecided, own, strict=True) if trouble >= _POOR}
    others = {at: (choices[at].alternatives or list)() for at in poor}
    troubles = iter(_troubles([each for found in others.values() for each in found], quality))
    settled = list(choices)
    for at, recordings in others.items():
        found = list(islice(troubles, len(recordings)))
        # Of leads that are about as good, the earlier is more like lead II.
        good_enough = min(min(found, default=1) + _ABOUT_AS_GOOD, poor[at] / _MUCH_BETTER)
        pairs = zip(recordings, found, strict=True)
        if better := next((each for each, trouble in pairs if trouble <= good_enough), None):
            reason = (
                f"Used {better.leads[0]} in place of {choices[at].recording.leads[0]}, a lead with "
                "far more noise, artefact or gaps."
            )
            settled[at] = LeadChoice(better, None, (reason,))
    return settled


def _troubles(recordings: Sequence[Recording], quality: SignalQuality) -> list[float]:
    """About the share of each first lead that is unusable, in doubt, or disturbed by artefact."""
    excerpts = [_excerpts(recording.select([0]), quality) for recording in recordings]
    every, device = [each for own in excerpts for each in own], next(quality.parameters()).device
    found = iter(map_batches(partial(_trouble, quality), every, device))
    return [sum(islice(found, len(own))) / len(own) for own in excerpts]


def _excerpts(lead: Recording, quality: SignalQuality) -> list[Recording]:
    length = round(_EXCERPT_S * quality.judge.check_rate(lead.fs) / quality.judge.speed)
    count = min(_EXCERPTS, max(1, lead.n_samples // length))
    part = lead.n_samples // count
    length = min(part, 2 * length)

    def read(origin: int, start: int, stop: int) -> torch.Tensor:
        return lead.reader(origin + start, origin + stop)

    origins = (at * part + (part - length) // 2 for at in range(count))
    return [replace(lead, n_samples=length, reader=partial(read, origin)) for origin in origins]


def _trouble(quality: SignalQuality, batch: Batch) -> list[float]:
    signals, rows, human_fs = batch.read(), len(batch), batch.fs / quality.judge.speed
    codes, beats, candidates, doubt, *_ = survey(quality, signals, batch.fs)
    if not len(beats) or not len(beats := beats[values_at(codes, beats) == 0]):
        return [1.0] * rows
    cleaned = quality.judge.condition(signals[:, 0], batch.fs)[0]
    size = split_bands(cleaned, human_fs, _RATE, _QRS_BAND)[0].abs()
    centres, reach = to_working_positions(beats, human_fs, _RATE), round(_COMPLEX_S * _RATE)
    padding = Padding.of(beats, rows)
    heights = padding.pad(windows_at(size, centres, reach, reach).amax(dim=1), torch.nan)
    between = ~runs_to_mask(torch.stack([centres - reach, centres + reach], dim=1), size.shape)
    loud = positions_of(between & (size > _ARTEFACT * heights.nanmedian(1, keepdim=True).values))
    disturbed = (loud // ROW * ROW + torch.searchsorted(centres, loud)).unique()  # intervals
    wrong = sum_by_row(doubt, candidates, rows) + sum_by_row(disturbed >= 0, disturbed, rows)
    overflows = _OVERFLOW_PENALTY * (count_overflows(signals[:, 0]) > 0)
    trouble = (codes > 0).float().mean(dim=1) + wrong / padding.counts + overflows
    return trouble.clamp(max=1).where(padding.counts > 1, 1).tolist()
