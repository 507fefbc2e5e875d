"""Strips of ECG on the usual paper grid."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ecg_torch.pipelines.ecg.episodes import VF_REASON
from ecg_torch.pipelines.ecg.result import Analysis, clock
from ecg_torch.recording import Recording
from ecg_torch.report.style import class_colour, new_figure, plain

_BOX_S = 0.2
_BOXES_WIDE, _BOXES_TALL = 50, 7
_BOX_INCHES = 0.195
_MILLIVOLT_BOX = 0.5
GRID_NOTE = (
    "A box's height is in mV if the file gives its unit, and in the file's own units otherwise. "
    "Grey stretches were skipped, and red ones are ventricular flutter or fibrillation."
)


class Strip(NamedTuple):
    title: str
    centre_s: float


def shade(reason: str) -> str:
    """The colour over a skipped stretch."""
    return "#c5303038" if reason == VF_REASON else "#0002"


def strips_figure(
    recording: Recording, analysis: Analysis, strips: Sequence[Strip], speed: float = 1.0
) -> Figure:
    """One row a strip, of the first lead. `speed` runs the paper faster, for small animals."""
    figure, axes = new_figure(len(strips), height=len(strips) * (_BOXES_TALL * _BOX_INCHES + 0.35))
    # Without ticks there is nothing to lay out, and the boxes stay square.
    figure.set_layout_engine("none")
    box_s = _BOX_S / round(speed)
    share = _BOXES_TALL * _BOX_INCHES / figure.get_figheight()
    for row, (axis, strip) in enumerate(zip(axes[:, 0], strips, strict=True)):
        axis.set_position([0.0125, 1 - (row + 0.96) / len(strips), 0.975, share])
        width = _BOXES_WIDE * box_s
        start = max(0.0, min(strip.centre_s - width / 2, recording.duration - width))
        box = _draw_trace(axis, recording, start, box_s)
        _draw_findings(axis, analysis, start, box_s, strip.centre_s)
        scale = f"a box is {box_s:g} s wide and {box:g} signal units tall"
        title = f"{strip.title}. From {clock(start)}; {scale}."
        axis.text(0, _BOXES_TALL + 0.2, plain(title), fontsize=9)
    return figure


def _draw_trace(axis: Any, recording: Recording, start: float, box_s: float) -> float:
    """Draw in units of large boxes, and return a box's height in the signal's units."""
    first = round(start * recording.fs)
    x = recording.read(first, first + round(_BOXES_WIDE * box_s * recording.fs))[0].cpu().numpy()
    known = x[np.isfinite(x)]
    low, high = np.percentile(known, [0.1, 99.9]) if len(known) else (0.0, 0.0)
    box = _box_height(float(high - low))
    for step, colour, width in ((0.2, "#fbe3e3", 0.4), (1, "#f0b1b1", 0.7)):
        axis.vlines(np.arange(0, _BOXES_WIDE + 0.1, step), 0, _BOXES_TALL, colour, lw=width)
        axis.hlines(np.arange(0, _BOXES_TALL + 0.1, step), 0, _BOXES_WIDE, colour, lw=width)
    across = np.arange(len(x)) / (recording.fs * box_s)
    axis.plot(across, (x - (low + high) / 2) / box + (_BOXES_TALL - 1) / 2, "k", lw=0.8)
    axis.set(xlim=(0, _BOXES_WIDE), ylim=(0, _BOXES_TALL))
    axis.set_axis_off()
    return box


def _box_height(span: float) -> float:
    """The standard 0.5 mV if the trace suits it, or else the least round number that fits."""
    needed = span / (_BOXES_TALL - 1)
    if needed == 0 or _MILLIVOLT_BOX / 5 < needed <= _MILLIVOLT_BOX:
        return _MILLIVOLT_BOX
    decade = 10 ** math.floor(math.log10(needed))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed)


def _draw_findings(
    axis: Any, analysis: Analysis, start: float, box_s: float, centre_s: float
) -> None:
    stop, time = start + _BOXES_WIDE * box_s, analysis.time_s.numpy()
    for index in range(*np.searchsorted(time, [start, stop])):
        label = analysis.labels[index] if analysis.labels else "|"
        axis.text(
            (time[index] - start) / box_s,
            _BOXES_TALL - 0.75,
            plain(label),
            color=class_colour(label if analysis.labels else "N"),
            fontsize=9,
            fontweight="bold",
            ha="center",
            bbox={"fc": "#fff3b0", "ec": "none", "pad": 1.5} if time[index] == centre_s else None,
        )
    for first, last, reason in analysis.skipped:
        if first < stop and last > start:
            axis.axvspan((first - start) / box_s, (last - start) / box_s, color=shade(reason), lw=0)
