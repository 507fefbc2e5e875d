"""A resting ECG as it is printed: four columns of 2.5 s, over one lead at its full length."""

import numpy as np

from ecg_torch.recording import Recording
from ecg_torch.report.paper import BOXES_WIDE, Sheet, trace_path
from ecg_torch.standard_leads import TWELVE_LEADS

_BOX_S, _BOX_MV = 0.2, 0.5
_ROW_BOXES, _MARGIN_BOXES = 6, 1
_GAP_S = 0.04  # between columns


def twelve_lead_sheet(recording: Recording, start_s: float) -> Sheet:
    """Of a recording in mV. Any other set of leads gets a row for each."""
    fs, leads = recording.fs, recording.leads
    first, length = round(start_s * fs), round(BOXES_WIDE * _BOX_S * fs)
    signals = dict(zip(leads, recording.read(first, first + length).cpu().numpy(), strict=True))
    rows = [[lead] for lead in leads]
    if {*leads} == {*TWELVE_LEADS}:
        rows = [*(list(TWELVE_LEADS[row::3]) for row in range(3)), ["II"]]
    tall, paths, names = len(rows) * _ROW_BOXES + 2 * _MARGIN_BOXES, [], []
    for number, row in enumerate(rows):
        zero = tall - _MARGIN_BOXES - (number + 0.55) * _ROW_BOXES
        heights = np.full(length, np.nan)
        for column, lead in enumerate(row):
            start, stop = (at * length // len(row) for at in (column, column + 1))
            part = signals[lead][start : stop - round(_GAP_S * fs) * (stop < length)]
            level = np.nanmedian(part) if np.isfinite(part).any() else 0
            heights[start : start + len(part)] = (part - level) / _BOX_MV + zero
            names.append((lead, start / fs / _BOX_S + 1, tall - zero - 2))
        paths.append(trace_path(heights, fs * _BOX_S, tall))
    return Sheet(tall, "".join(paths), names)
