"""A trace on ECG paper, which the page draws as SVG. Positions count large boxes."""

from typing import NamedTuple

import numpy as np

BOXES_WIDE, BOXES_TALL = 50, 7
STEPS = 100  # of the drawing, in a box
_MOST_SAMPLES = 100  # in a box; of more, only the extremes are drawn


class Mark(NamedTuple):
    position: float
    text: str
    colour: str
    stands_out: bool


class Shade(NamedTuple):
    start: float
    end: float
    colour: str


class PaperStrip(NamedTuple):
    title: str
    path: str
    marks: list[Mark]
    shades: list[Shade]


class Sheet(NamedTuple):
    """Several traces on paper that is so many boxes `tall`. Names are placed from the top left."""

    tall: int
    path: str
    names: list[tuple[str, float, float]]


def trace_path(heights: np.ndarray, samples_a_box: float, tall: int = BOXES_TALL) -> str:
    """An SVG path through the heights above the paper's lower edge, which breaks at NaN."""
    across = np.arange(len(heights)) / samples_a_box
    if samples_a_box > _MOST_SAMPLES and len(heights):
        starts = np.arange(0, len(heights), int(np.ceil(2 * samples_a_box / _MOST_SAMPLES)))
        extremes = [extreme.reduceat(heights, starts) for extreme in (np.fmin, np.fmax)]
        across, heights = across[starts].repeat(2), np.stack(extremes, axis=1).ravel()
    known = np.flatnonzero(np.isfinite(heights))
    down = tall - heights[known].clip(-1, tall + 1)
    points = np.rint(STEPS * np.stack([across[known], down], axis=1)).astype(int)
    runs = np.split(points, np.flatnonzero(np.diff(known) > 1) + 1)
    return "".join(
        f"M{run[0, 0]} {run[0, 1]}l0 0 {' '.join(map(str, np.diff(run, axis=0).ravel().tolist()))}"
        for run in runs
        if len(run)
    ).replace(" -", "-")
