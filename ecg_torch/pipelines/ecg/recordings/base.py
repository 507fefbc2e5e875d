"""What the two kinds of model of whole recordings share."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from ecg_torch.features.recordings.batch import Recordings, join_recordings
from ecg_torch.pipelines.ecg.batches import CPU_BATCH
from ecg_torch.pipelines.ecg.recordings.reading import Reading, RecordingReader
from ecg_torch.pipelines.ecg.recordings.result import Classification
from ecg_torch.recording import Recording
from ecg_torch.threads import map_chunks


class WholeRecordingModel(nn.Module):
    """Gives each recording a chance for each of its `classes`."""

    classes: tuple[str, ...]
    reader: RecordingReader

    def forward(
        self, recordings: Sequence[Recording], batch_size: int = CPU_BATCH
    ) -> list[Classification]:
        """Classify recordings, on the device that this module is on.

        Args:
            recordings: In mV, with the names of the standard leads written as in `aVF` and `V1`.
                `ecg_torch.classify` brings files and arrays into that form.
            batch_size: The most recordings in a tensor.

        Returns:
            A result for each.
        """
        readings = list(map(self._accepted, self.reader.read_many(recordings, batch_size)))
        usable = [reading for reading in readings if reading.rows is not None]
        with torch.no_grad():
            found = iter(self._classify(usable, batch_size) if usable else ())
        return [
            _completed(recording, reading, None if reading.rows is None else next(found))
            for recording, reading in zip(recordings, readings, strict=True)
        ]

    def _accepted(self, reading: Reading) -> Reading:
        """With the rows that this model reads, or with a fault if its leads are too poor."""
        raise NotImplementedError

    def _classify(self, readings: Sequence[Reading], batch_size: int) -> list[Classification]:
        """Only the fields that are the model's own need be filled."""
        raise NotImplementedError


def mean_over_rows(
    function: Callable[[Recordings], Tensor],
    recordings: Sequence[Recordings],
    batch_size: int,
    *,
    side_by_side: bool = False,
) -> Tensor:
    """Call `function` on batches of like rows, and average its values over each recording's."""
    groups = defaultdict(list)
    for index, rows in enumerate(recordings):
        groups[rows.leads, rows.signals.shape].append(index)
    batches = [
        group[at : at + size]
        for (_, shape), group in groups.items()
        for size in [max(1, batch_size // shape[0])]
        for at in range(0, len(group), size)
    ]

    def work(indices: list[int]) -> Tensor:
        values = function(join_recordings([recordings[index] for index in indices]))
        return values.unflatten(0, (len(indices), -1)).nanmean(dim=1)

    is_threaded = side_by_side and recordings[0].signals.is_cpu
    values = torch.cat(map_chunks(work, batches) if is_threaded else list(map(work, batches)))
    order = torch.tensor([index for batch in batches for index in batch], device=values.device)
    return values[order.argsort()]


def describe_bad_leads(reading: Reading) -> str:
    by_fault = defaultdict(list)
    for lead, fault in reading.bad_leads.items():
        by_fault[fault].append(lead)
    return " ".join(f"Lead {', '.join(leads)} is {fault}." for fault, leads in by_fault.items())


def _completed(
    recording: Recording, reading: Reading, found: Classification | None
) -> Classification:
    analysis = reading.analysis
    own = (f"No statement is made. {reading.fault}",) if found is None else found.warnings
    others = (
        warning
        for warning in reading.warnings
        if not (found is None and warning.startswith(reading.fault))
    )
    return replace(
        found or Classification("", "unusable"),
        name=recording.name,
        warnings=(*own, *others),
        leads=recording.leads if reading.rows is None else reading.rows.leads,
        heart_rate=analysis.heart_rate,
        excerpts_s=reading.starts_s,
    )
