"""BIOPAC AcqKnowledge files. Their journal and markers are not kept."""

import logging
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.extras import import_extra, parsing
from ecg_torch.io.formats.limits import MAX_LOADED_VALUES, check_channels, check_limit
from ecg_torch.io.formats.source import Channel, Source, loaded

_KIND = "a BIOPAC file"


def open_biopac(path: Path, _fs: float | None) -> Source:
    bioread = import_extra("bioread", "biopac", path, _KIND)
    logging.getLogger("bioread").setLevel(logging.CRITICAL)
    with parsing(path, _KIND), path.open("rb") as file:
        headers = bioread.read_headers(file)
        check_channels(path, len(headers.channels))
        values = sum(channel.point_count for channel in headers.channels)
        check_limit(path, values, MAX_LOADED_VALUES, "values", "Save the ECG alone.")
        if not headers.is_compressed and 2 * values > path.stat().st_size:
            raise EcgTorchError(f"{path} is truncated. Copy or export it again.")
        file.seek(0)
        found = bioread.read_file(file).channels
        leads = [channel.data for channel in found]
        channels = [
            Channel(each.name, float(each.samples_per_second), len(lead), each.units)
            for each, lead in zip(found, leads, strict=True)
        ]
    return loaded(channels, leads, has_header=True)
