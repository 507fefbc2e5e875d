"""The look that all figures share. It leaves matplotlib's global settings alone."""

import zlib
from typing import Any

import numpy as np
from matplotlib.figure import Figure

_WIDTH_INCHES = 10
PALETTE = ("#2b6cb0", "#dd8a00", "#c53030", "#2f855a", "#805ad5", "#0e9aa7", "#718096")
_CLASS_COLOURS = {"N": 0, "S": 1, "A": 1, "V": 2, "F": 4, "L": 3, "R": 5, "/": 4, "Q": 6}


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 2.8,
    sharex: bool = False,
    widths: tuple[float, ...] | None = None,
    margins: tuple[float, float, float, float] | None = None,
) -> tuple[Figure, Any]:
    """A figure as wide as the page and `height` inches tall, with its 2-D array of axes.

    Given the left, bottom, right and top of the axes as `margins`, it is drawn in half the time.
    """
    figure = Figure(figsize=(_WIDTH_INCHES, height), layout=None if margins else "constrained")
    if margins:
        figure.subplots_adjust(*margins, wspace=0.12 * columns - 0.09, hspace=0.3)
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, width_ratios=widths)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8.5)
    return figure, axes


def class_colour(label: str) -> str:
    return PALETTE[_CLASS_COLOURS.get(label, zlib.crc32(label.encode()) % len(PALETTE))]


def shade_saliency(axis: Any, time: np.ndarray, saliency: np.ndarray, label: str) -> None:
    """Draw a smoothed saliency behind a beat, scaled to the height of the axes."""
    smooth = np.convolve(saliency, np.hanning(9), "same")
    area = {"transform": axis.get_xaxis_transform(), "alpha": 0.35, "lw": 0}
    axis.fill_between(time, 0, smooth / (smooth.max() or 1), color=class_colour(label), **area)


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")
