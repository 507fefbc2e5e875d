"""Philips' Sierra ECG, whose samples are packed in a way of their own."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecg_torch.io.formats.extras import import_extra
from ecg_torch.io.formats.source import Channel, Source, loaded

_PULSE_S = 0.3


def read_philips(path: Path, root: Element) -> Source:
    sierraecg = import_extra("sierraecg", "xml", path, "Philips XML")
    found = sierraecg.read_file(str(path)).leads
    fs, stated = found[0].sampling_freq, next(root.iter("parsedwaveforms")).get("resolution")
    microvolts = (
        stated
        or root.findtext(".//signalresolution")
        or root.findtext(".//signalcharacteristics/resolution")
    )
    leads, notes = [lead.samples * np.float32(microvolts or 1) for lead in found], []
    levels = np.unique(leads[0][-round(_PULSE_S * fs) :])
    if len(levels) == 2 and len(own := np.flatnonzero(~np.isin(leads[0], levels))):
        leads = [lead[: own[-1] + 1] for lead in leads]
        notes.append("The calibration pulse at the end is left out.")
    channels = [
        Channel(each.label, float(fs), len(lead), "uV" if microvolts else "")
        for each, lead in zip(found, leads, strict=True)
    ]
    return loaded(channels, leads, notes=tuple(notes), has_header=True, holds_ecg=True)
