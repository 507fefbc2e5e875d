"""HL7's annotated ECG."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecg_torch.io.formats.column_roles import seconds_per
from ecg_torch.io.formats.source import Channel, Source, loaded, millivolts_per
from ecg_torch.io.leads import lead_rank


def read_aecg(_path: Path, root: Element) -> Source:
    """The longest set of leads that were recorded together. Median beats lie deeper."""
    sets = [_read_set(each) for each in root.iterfind("component/series/component/sequenceSet")]

    def merit(pair: tuple[list[Channel], list[np.ndarray]]) -> tuple[float, int]:
        first = pair[0][0]
        return first.n_samples / (first.fs or 1), -min(lead_rank(each.name) for each in pair[0])

    notes = (f"Read the longest of {len(sets)} sets of leads.",) * (len(sets) > 1)
    return loaded(*max(sets, key=merit), notes=notes, has_header=True, holds_ecg=True)


def _read_set(sequences: Element) -> tuple[list[Channel], list[np.ndarray]]:
    step = next(sequences.iterfind("component/sequence/value/increment")).attrib
    fs = round(1 / (float(step["value"]) * (seconds_per(step.get("unit", "s")) or 1)), 6)
    channels, leads = [], []
    for sequence in sequences.iterfind("component/sequence"):
        if (digits := sequence.findtext("value/digits")) is None:
            continue
        origin = next(sequence.iterfind("value/origin")).attrib
        scale = next(sequence.iterfind("value/scale")).attrib
        offset = float(origin["value"]) * (millivolts_per(origin.get("unit", "")) or 1)
        millivolts = millivolts_per(scale.get("unit", ""))
        gain = float(scale["value"]) * (millivolts or 1)
        leads.append(offset + gain * np.array(digits.split(), dtype=np.float32))
        name = next(sequence.iterfind("code")).attrib["code"].removeprefix("MDC_ECG_LEAD_")
        channels.append(Channel(name, fs, len(leads[-1]), "mV" if millivolts else ""))
    return channels, leads
