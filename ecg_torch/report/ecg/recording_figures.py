"""The figures of `experiment=recordings`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from ecg_torch.features.recordings.batch import Recordings
from ecg_torch.report.style import PALETTE, new_figure, plain

_COLUMNS, _MOST_LEADS = 3, 16
_BEFORE_S, _AFTER_S = 0.3, 0.5


def roc_figure(models: Mapping[str, Any], classes: Sequence[str]) -> Figure:
    """A panel a class with a curve for each of the `models`, and the first one's calibration."""
    rows = len(classes) // _COLUMNS + 1
    figure, axes = new_figure(rows, _COLUMNS, height=3.3 * rows)
    for axis in axes.flat[: len(classes) + 1]:
        axis.plot([0, 1], [0, 1], ":", color=PALETTE[-1], lw=1)
        axis.set(aspect="equal")
    for axis, name in zip(axes.flat, classes, strict=False):
        for number, (title, scores) in enumerate(models.items()):
            curve, style = scores["roc"][name], {"lw": 1 if number else 2, "zorder": 3 - number}
            axis.plot(
                curve["false"], curve["true"], color=PALETTE[number], label=plain(title), **style
            )
        axis.set(title=plain(name), xlabel="1 - Sp", ylabel="Se")
    axes[0, 0].legend(loc="lower right", fontsize=8, frameon=False)
    bins, axis = next(iter(models.values()))["calibration"], axes.flat[len(classes)]
    sizes = 12 + 200 * np.sqrt(np.array(bins["count"]) / sum(bins["count"]))
    axis.scatter(bins["confidence"], bins["accuracy"], sizes, color=PALETTE[0], alpha=0.8)
    axis.set(title="Calibration", xlabel="Chance given", ylabel="Share that had the class")
    for axis in axes.flat[len(classes) + 1 :]:
        axis.set_axis_off()
    return figure


def weights_figure(kinds: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """For the leads and for the extractors, each one's weight in each fold."""
    kinds = {kind: weights for kind, weights in [*kinds.items()][::-1] if weights}
    widths = tuple(max(3, len(x)) * (1 if kind == "leads" else 1.6) for kind, x in kinds.items())
    figure, [axes] = new_figure(1, len(kinds), height=2.5, widths=widths)
    for axis, (kind, weights) in zip(axes, kinds.items(), strict=True):
        values = np.array([*weights.values()])
        axis.bar(range(len(values)), values.mean(axis=1), color=PALETTE[0], alpha=0.45)
        axis.plot(values, ".", color="#1c2430", ms=4)
        axis.set_xticks(range(len(values)), map(plain, weights), rotation=25 * (kind != "leads"))
        axis.set(title=kind.capitalize(), ylabel="Weight")
    return figure


def median_beats_figure(
    rows: Sequence[Recordings], truth: Tensor, classes: Sequence[str]
) -> Figure:
    first, span = rows[0], rows[0].span(-_BEFORE_S, _AFTER_S)
    beats = torch.stack([own.median_beats[0, :_MOST_LEADS, span].cpu() for own in rows]).numpy()
    time = 1000 * (np.arange(span.start, span.stop) - first.r_index) / first.fs
    down = 3 if beats.shape[1] % 3 == 0 and beats.shape[1] > 3 else -(-beats.shape[1] // 4)
    across = max(2, -(-beats.shape[1] // down))
    figure, grid = new_figure(down, across, height=0.9 + 1.9 * down, sharex=True)
    axes = grid.T.flatten()  # by columns, as an ECG is printed
    for number, (name, has) in enumerate(zip(classes, truth.T.numpy(), strict=True)):
        if not has.any():
            continue
        quartiles, colour = np.quantile(beats[has], (0.25, 0.5, 0.75), axis=0), _colour(number)
        for axis, low, median, high in zip(axes, *quartiles, strict=False):
            axis.plot(time, median, color=colour, lw=1.2, label=plain(f" {name} ({has.sum()})"))
            if len(classes) <= 2:
                axis.fill_between(time, low, high, color=colour, alpha=0.18, lw=0)
    for axis, lead in zip(axes, first.leads[:_MOST_LEADS], strict=False):
        axis.set_title(plain(lead), fontsize=9)
    for axis in axes[beats.shape[1] :]:
        axis.set_axis_off()
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel("ms from R", fontsize=9)
    return figure


def _colour(number: int) -> str:
    return (PALETTE[0], PALETTE[2], PALETTE[1], *PALETTE[3:], "black")[number]
