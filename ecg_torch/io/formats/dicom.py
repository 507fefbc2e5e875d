"""DICOM waveforms. Only the waveform's own elements are looked at."""

from pathlib import Path
from typing import Any

import numpy as np

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.binary import check_size
from ecg_torch.io.formats.extras import import_extra, parsing
from ecg_torch.io.formats.limits import MAX_LOADED_VALUES, check_channels, check_limit
from ecg_torch.io.formats.source import Channel, Source, loaded
from ecg_torch.io.leads import lead_title

_KIND = "a DICOM waveform"


def open_dicom(path: Path, _fs: float | None) -> Source:
    pydicom = import_extra("pydicom", "dicom", path, _KIND)
    from pydicom.waveforms import multiplex_array

    check_limit(path, path.stat().st_size, 2 * MAX_LOADED_VALUES, "bytes")
    with parsing(path, _KIND):
        syntax = pydicom.filereader.read_file_meta_info(path).get("TransferSyntaxUID")
        if syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
            raise EcgTorchError(
                f"{path} is deflated, which hides its size. Export it uncompressed."
            )
        dataset = pydicom.dcmread(path, specific_tags=["WaveformSequence"])
        groups = list(dataset.get("WaveformSequence", ()))
        if not groups:
            raise EcgTorchError(
                f"{path} is DICOM without a waveform, such as an image or a PDF. Export the "
                f"ECG as a waveform."
            )
        # The rhythm strip, and not the median beats.
        seconds = [group.NumberOfWaveformSamples / group.SamplingFrequency for group in groups]
        index = seconds.index(max(seconds))
        group = groups[index]
        count, length = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
        check_channels(path, count)
        check_size(path, len(group.WaveformData), count * length * group.WaveformBitsAllocated // 8)
        stored, channels, leads = multiplex_array(dataset, index, as_raw=True).T, [], []
        rows = zip(stored, group.ChannelDefinitionSequence, strict=True)
        for number, (row, own) in enumerate(rows, 1):
            gain = float(own.get("ChannelSensitivity") or 1)
            gain *= float(own.get("ChannelSensitivityCorrectionFactor") or 1)
            leads.append(row.astype(np.float32) * gain + float(own.get("ChannelBaseline") or 0))
            source = _coded(own, "ChannelSourceSequence", "CodeMeaning")
            name = lead_title(source) or source or f"channel {number}"
            unit = _coded(own, "ChannelSensitivityUnitsSequence", "CodeValue")
            channels.append(Channel(name, float(group.SamplingFrequency), length, unit))
    return loaded(channels, leads, has_header=True, holds_ecg=True)


def _coded(item: Any, sequence: str, field: str) -> str:
    return next((str(code.get(field, "")) for code in item.get(sequence) or ()), "")
