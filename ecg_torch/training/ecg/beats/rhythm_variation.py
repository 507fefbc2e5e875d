"""New rhythms made from a training record's own beats.

DS1 has frequent supraventricular beats in six patients and fibrillation in two. These variations
give every training patient both, and make ectopic beats the majority at times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, median_filter
from torch import Tensor

from ecg_torch.features.beats import Beats, assemble_beats

NEEDED_CLASSES = ("N", "S", "V")
_P_WAVE = (-0.27, -0.06)
_T_WAVE_START = 0.12
_SHORTEST_RR = 0.3


class _Table(NamedTuple):
    waveforms: np.ndarray
    intervals: np.ndarray
    labels: np.ndarray
    time: np.ndarray
    typical: np.ndarray


def vary_rhythm(
    beats: Beats, labels: Tensor, classes: Sequence[str], random: np.random.Generator
) -> tuple[Beats, Tensor]:
    """Return other beats and labels. `classes` must include those of `NEEDED_CLASSES`."""
    normal, early, ventricular = map(classes.index, NEEDED_CLASSES)
    table = _Table(
        beats.waveforms.cpu().numpy().copy(),
        beats.rr_before.cpu().numpy() * random.uniform(0.85, 1.2),
        labels.cpu().numpy().copy(),
        (np.arange(beats.waveforms.shape[1]) - beats.r_index) / beats.fs,
        beats.typical[0].cpu().numpy(),
    )
    keep = np.ones(len(labels), bool)
    choice = random.random()
    is_sinus = _is_sinus(table, normal)
    if choice < 0.3 and is_sinus:
        _add_atrial_beats(table, normal, early, random)
    elif 0.3 <= choice < 0.5 and is_sinus:
        _add_normal_variants(table, normal, random)
    elif 0.5 <= choice < 0.8 and (table.labels == early).mean() < 0.01:
        _add_fibrillation(table, normal, random)
    else:
        near_ectopic = maximum_filter1d(table.labels != normal, 2 * random.integers(1, 5) + 1)
        keep = near_ectopic if near_ectopic.sum() > 30 else keep
    if random.random() < 0.3:
        _add_ventricular_beats(table, normal, ventricular, random)
    if random.random() < 0.4:
        _change_qrs_width(table, random)
    waveforms, intervals = (torch.from_numpy(x[keep]).to(beats.waveforms) for x in table[:2])
    varied = assemble_beats(waveforms, intervals, beats.fs, beats.r_index)
    return varied, torch.from_numpy(table.labels[keep]).to(labels)


def _is_sinus(table: _Table, normal: int) -> bool:
    is_normal = table.labels == normal
    steps = np.abs(np.diff(np.log(table.intervals)))
    return is_normal.mean() > 0.85 and np.median(steps) < 0.06


def _add_atrial_beats(table: _Table, normal: int, early: int, random: np.random.Generator) -> None:
    """Make single beats, bigeminy or runs premature, with the P wave of another focus."""
    sinus = median_filter(table.intervals, 15, mode="nearest")
    mean_run = random.choice([1, 1, 1, 1, 2, 4, 10, 30])
    coupling = random.uniform(0.5, 0.85) if mean_run < 4 else random.uniform(0.4, 0.7)
    mean_pause = np.exp(random.uniform(0, np.log(40)))
    # A run suppresses the sinus node, so the pause after it can be long.
    longest_recovery = 1.3 if mean_run == 1 else random.uniform(1.3, 2.5)
    intervals, chosen = table.intervals.copy(), np.zeros(len(sinus), bool)
    start = int(random.geometric(1 / mean_pause))
    while (stop := start + random.geometric(1 / mean_run)) < len(sinus):
        if (table.labels[start - 1 : stop + 1] == normal).all():
            chosen[start:stop] = True
            scatter = random.normal(1, 0.04, stop - start) * random.normal(1, 0.04)
            intervals[start:stop] = sinus[start] * np.minimum(coupling * scatter, 0.88)
            intervals[stop] = sinus[start] * random.uniform(0.98, longest_recovery)
        start = stop + random.geometric(1 / mean_pause)
    _change_p_waves(table, chosen, random)
    table.labels[chosen] = early
    _retime(table, intervals)


def _add_ventricular_beats(
    table: _Table, normal: int, ventricular: int, random: np.random.Generator
) -> None:
    """Replace normal beats by those of a new focus: wider, with no P and an opposed T wave."""
    time, is_normal = table.time, table.labels == normal
    chosen = is_normal & (random.random(len(is_normal)) < np.exp(random.uniform(-5, -1.2)))
    chosen[[0, -1]] = False
    chosen &= ~np.roll(chosen, 1) | (random.random() < 0.3)  # couplets in some records only
    own = table.typical - _p_wave(table)
    fade = np.exp(-((time / 0.09) ** 4))
    qrs = np.interp(time / random.uniform(1.15, 2.2), time, (own - np.median(own)) * fade)
    slope, angle = np.gradient(qrs), random.normal(0, 1.3)
    qrs = np.cos(angle) * qrs + np.sin(angle) * slope * qrs.std() / (slope.std() + 1e-9)
    qrs *= np.exp(random.normal(0.1, 0.4)) / (np.ptp(qrs) + 1e-9)
    bell = np.exp(-(((time - random.uniform(0.22, 0.32)) / random.uniform(0.06, 0.1)) ** 2))
    focus = qrs - random.uniform(0.3, 1.1) * qrs.sum() * bell / bell.sum()
    sizes = random.normal(1, 0.08, (chosen.sum(), 1))
    table.waveforms[chosen] += sizes * focus - table.typical * (time > _P_WAVE[0])
    table.labels[chosen] = ventricular
    intervals, after = table.intervals.copy(), np.roll(chosen, 1) & ~chosen
    coupling = np.median(intervals) * random.uniform(0.5, 0.95)
    intervals[chosen] = coupling * random.normal(1, 0.05, chosen.sum())
    returned = (table.intervals - intervals)[np.roll(after, -1)].clip(min=0)
    intervals[after] += random.choice([1.0, 1.0, 0.4]) * returned  # the compensatory pause
    _retime(table, intervals)


def _add_normal_variants(table: _Table, normal: int, random: np.random.Generator) -> None:
    """Add what resembles atrial beats but is not: sinus arrhythmia, pauses, a wandering focus."""
    count, is_normal = len(table.labels), table.labels == normal
    breathing = np.sin(np.cumsum(random.normal(random.uniform(0.4, 1.5), 0.3, count)))
    intervals = table.intervals * np.exp(random.uniform(0, 0.15) * breathing)
    if random.random() < 0.3:
        pauses = is_normal & (random.random(count) < random.uniform(0, 0.15))
        intervals[pauses] *= random.normal(2, 0.1, pauses.sum())
    if random.random() < 0.6:
        switches = random.random(count) < np.exp(random.uniform(-5, -1.5))
        _change_p_waves(table, is_normal & (np.cumsum(switches) % 2 == 1), random)
    _retime(table, intervals)


def _change_qrs_width(table: _Table, random: np.random.Generator) -> None:
    """Stretch every QRS alike, as a bundle branch block would: wide need not mean ventricular."""
    half, stretch = 0.06, random.uniform(0.8, 1.7)
    ends = table.time[[0, -1]]
    knots = np.array([ends[0], -half, half, ends[1]])
    source = np.interp(table.time, knots * [1, stretch, stretch, 1], knots)
    table.waveforms[:] = make_interp_spline(table.time, table.waveforms, 1, axis=1)(source)


def _change_p_waves(table: _Table, chosen: np.ndarray, random: np.random.Generator) -> None:
    p_wave = _p_wave(table)
    moved = np.interp(table.time - random.uniform(-0.03, 0.05), table.time, p_wave)
    table.waveforms[chosen] += random.uniform(-0.8, 1.2) * moved - p_wave


def _add_fibrillation(table: _Table, normal: int, random: np.random.Generator) -> None:
    """Give a stretch random intervals, and fibrillatory waves in place of its P waves."""
    count = len(table.labels)
    length = count if random.random() < 0.5 else round(count * random.uniform(0.1, 0.8))
    inside = np.roll(np.arange(count) < length, random.integers(count))
    is_normal = table.labels == normal
    mean, spread = random.uniform(0.45, 1.1), random.uniform(0.1, 0.35)
    drawn = random.lognormal(np.log(mean), spread, count)
    table.waveforms[inside & is_normal] -= _p_wave(table)
    frequency, phase = random.normal(6, 0.8, (length, 1)), random.uniform(0, 7, (length, 1))
    waves = np.sin(2 * np.pi * frequency * table.time + phase)
    table.waveforms[inside] += random.uniform(0, 0.25) ** 2 * waves
    coupled = np.minimum(table.intervals, 0.85 * mean)
    _retime(table, np.where(inside, np.where(is_normal, drawn, coupled), table.intervals))


def _p_wave(table: _Table) -> np.ndarray:
    start, stop = _P_WAVE
    ends = np.interp(_P_WAVE, table.time, table.typical)
    above = table.typical - np.interp(table.time, _P_WAVE, ends)
    return np.where((table.time > start) & (table.time < stop), above, 0)


def _retime(table: _Table, intervals: np.ndarray) -> None:
    """Set new intervals, and move the previous beat's T wave in each window to match."""
    intervals = np.maximum(intervals, np.minimum(table.intervals, _SHORTEST_RR))
    time = table.time
    fade = np.clip(np.minimum(time - _T_WAVE_START, time[-1] - time) / 0.06, 0, 1)
    t_wave = (table.typical - np.interp(_P_WAVE[1], time, table.typical)) * fade
    new, old = (np.interp(time + rr[:, None], time, t_wave) for rr in (intervals, table.intervals))
    table.waveforms[:] += new - old
    table.intervals[:] = intervals
