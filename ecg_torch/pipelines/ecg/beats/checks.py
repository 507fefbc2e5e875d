"""Check a few excerpts of each recording, for faults that concern the whole of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ecg_torch.detect.qrs.conditioning import condition
from ecg_torch.detect.quality.agreement import is_one_heart
from ecg_torch.detect.quality.plausibility import count_missed, looks_like_ecg
from ecg_torch.dsp.ragged import ROW
from ecg_torch.pipelines.ecg.batches import Batch
from ecg_torch.pipelines.ecg.result import NOT_AN_ECG, NOT_ONE_HEART, VF_REASON, Skipped
from ecg_torch.pipelines.ecg.table import BeatTable, Faults, join_columns

_EXCERPTS = 6
_EXCERPT_S, _MARGIN_S = 10.0, 0.5
_FEWEST_BEATS = 4  # for a median complex


def checked(tables: Sequence[BeatTable], batch: Batch) -> list[BeatTable]:
    """The tables with their share of missed beats, and emptied where the beats are no heart's."""
    results = []
    for table, missed in zip(tables, _missed_shares(tables, batch), strict=True):
        faults = table.faults
        if not is_one_heart(faults.shared, faults.compared):
            results.append(_unusable(table, NOT_ONE_HEART))
        elif missed is None and all(each.reason != VF_REASON for each in table.skipped):
            results.append(_unusable(table, NOT_AN_ECG))
        else:
            results.append(replace(table, faults=replace(faults, missed=missed or 0.0)))
    return results


def _unusable(table: BeatTable, reason: str) -> BeatTable:
    return replace(
        table.keep(np.zeros(len(table), dtype=bool)),
        skipped=(Skipped(0.0, table.duration, reason),),
        faults=Faults(overflows=table.faults.overflows),
    )


def _missed_shares(tables: Sequence[BeatTable], batch: Batch) -> list[float | None]:
    """The undetected complexes for each RR interval, in the first lead that looks like an ECG in
    any excerpt. None if no lead does, and 0 if there are too few beats to tell."""
    speed = tables[0].speed
    fs = batch.fs / speed
    excerpts = [(row, each) for row, table in enumerate(tables) for each in _excerpts(table)]
    if not excerpts:
        return [0.0] * len(tables)
    rows, beats = np.array([row for row, _ in excerpts]), [samples for _, samples in excerpts]
    length = min(batch.n_samples, round((_EXCERPT_S + 2 * _MARGIN_S) * fs))
    starts = np.clip(
        [each[0] - round(_MARGIN_S * fs) for each in beats], 0, batch.n_samples - length
    )
    signals = batch.excerpts(rows.tolist(), starts.tolist(), length)

    def read(chosen: np.ndarray, leads: np.ndarray) -> tuple[Tensor, float, Tensor]:
        x = condition(signals[chosen.tolist(), leads.tolist()], batch.fs, speed)[0]
        x = x - x.median(dim=1, keepdim=True).values
        positions = [row * ROW + beats[at] - starts[at] for row, at in enumerate(chosen)]
        x = (x / x.abs().amax(dim=1, keepdim=True)).nan_to_num()
        return x, fs, join_columns(positions, batch.device)

    # The first lead nearly always settles it, so the others are read only where it does not.
    ecg_lead = np.full(len(tables), batch.n_leads)
    for tried in ([0], range(1, batch.n_leads)):
        unsettled = np.flatnonzero(ecg_lead[rows] == batch.n_leads)
        chosen, leads = np.repeat(unsettled, len(tried)), np.tile(tried, len(unsettled))
        if len(chosen):
            is_ecg = looks_like_ecg(*read(chosen, leads)).cpu().numpy()
            np.minimum.at(ecg_lead, rows[chosen[is_ecg]], leads[is_ecg])
    chosen = np.flatnonzero(ecg_lead[rows] < batch.n_leads)
    found = count_missed(*read(chosen, ecg_lead[rows[chosen]])) if len(chosen) else torch.empty(0)
    missed = np.bincount(rows[chosen], found.tolist(), len(tables))
    intervals = np.bincount(rows, [len(each) - 1 for each in beats], len(tables))
    return [
        None if total and lead == batch.n_leads else count / max(1, total)
        for count, total, lead in zip(missed, intervals, ecg_lead, strict=True)
    ]


def _excerpts(table: BeatTable) -> list[np.ndarray]:
    """The samples of unbroken runs of beats, spread evenly over the usable time."""
    if len(table) < _FEWEST_BEATS:
        return []
    elapsed, stretch = np.nancumsum(table.rr), table.after_gap.cumsum()
    length_s, excerpts = _EXCERPT_S / table.speed, []
    count = min(_EXCERPTS, 1 + int(elapsed[-1] / length_s))
    for middle in (np.arange(count) + 0.5) * elapsed[-1] / count:
        own = stretch == stretch[elapsed.searchsorted(middle)]
        excerpts.append(table.samples[own & (np.abs(elapsed - middle) <= length_s / 2)])
    return [samples for samples in excerpts if len(samples) >= _FEWEST_BEATS]
