"""The waves of each beat of a recording, and the intervals of its normal beats."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np
import torch
from torch import Tensor

from ecg_torch.detect.waves.delineator import WaveDelineator, delineate_rows
from ecg_torch.pipelines.ecg.batches import Batch
from ecg_torch.pipelines.ecg.chunks import map_parts
from ecg_torch.pipelines.ecg.measures.normal_beats import NormalBeats
from ecg_torch.pipelines.ecg.stretches import Stretch, stretches_of
from ecg_torch.pipelines.ecg.table import BeatTable, beat_positions, split_column

POINT_COLUMNS = tuple(
    f"{wave}_{point}_s" for wave in ("p", "qrs", "t") for point in ("on", "peak", "off")
)
MEDIANS = {
    "pr_ms": "PR",
    "qrs_ms": "QRS",
    "qt_ms": "QT",
    "qtc_fridericia_ms": "QTc (Fridericia)",
    "qtc_bazett_ms": "QTc (Bazett)",
}
_SPANS = {"pr_ms": (0, 3), "qrs_ms": (3, 5), "qt_ms": (3, 8)}
_CONTEXT_S = 12.0
_FEWEST_BEATS, _LEAST_SHARE = 3, 0.5  # of the normal beats, which must have the waves
_MOST_DOUBT_S = {"pr_ms": 0.025, "qrs_ms": 0.02, "qt_ms": 0.03}  # of P, QRS and T
_UNSTEADY_MS = {"pr_ms": 40.0, "qrs_ms": 30.0, "qt_ms": 50.0}  # between successive beats


@dataclass(frozen=True, eq=False, repr=False)
class Waves(Mapping[str, Tensor]):
    """Maps the columns of `<stem>.waves.csv` to `(beats,)` tensors, NaN for an absent wave:
    `time_s`; `p_on_s`, `p_peak_s`, `p_off_s`, and the same for `qrs` and `t`; `pr_ms`, `qrs_ms`
    and `qt_ms`.

    Attributes:
        columns: The same as a dict.
        lead: The name of the lead that was measured.
        medians: `pr_ms`, `qrs_ms`, `qt_ms`, `qtc_fridericia_ms` and `qtc_bazett_ms` of the normal
            beats. One is None if too few have its waves.
        notes: Why a median is None or doubtful.
        is_normal: The `(beats,)` mask of those beats.
    """

    columns: dict[str, Tensor]
    lead: str
    medians: dict[str, float | None]
    notes: tuple[str, ...]
    is_normal: Tensor

    def __getitem__(self, name: str) -> Tensor:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        shown = {name: value and round(value) for name, value in self.medians.items()}
        return f"Waves(beats={len(self.is_normal)}, lead={self.lead!r}, medians={shown})"


def measure_waves(
    delineator: WaveDelineator,
    batch: Batch,
    tables: Sequence[BeatTable],
    normal: Sequence[NormalBeats],
) -> list[Waves]:
    """In the first lead of each recording."""
    positions = beat_positions(tables)
    points = positions.new_empty(len(positions), len(POINT_COLUMNS), dtype=torch.float64)
    doubt = torch.empty_like(points[:, :3])

    def read(stretch: Stretch, signals: Tensor) -> None:
        found, spread = delineate_rows(delineator, signals[:, 0], batch.fs, stretch.samples)
        points[stretch.positions] = found[stretch.inner].cpu() + stretch.origin / batch.fs
        doubt[stretch.positions] = spread[stretch.inner].cpu()

    map_parts(read, batch, stretches_of(batch, positions, None, _CONTEXT_S), "Marking waves")
    leads = [recording.leads[0] for recording in batch.recordings]
    columns = (split_column(x, tables) for x in (points, doubt))
    return list(map(_tabulate, leads, tables, normal, *columns))


def _tabulate(
    lead: str, table: BeatTable, normal: NormalBeats, points: np.ndarray, doubt: np.ndarray
) -> Waves:
    """`points` are `(beats, 9)` seconds, and `doubt` is `(beats, 3)`, a column a wave."""
    rr, (is_normal, is_off_sinus, _) = table.rr, normal
    spans = {name: 1000 * (points[:, b] - points[:, a]) for name, (a, b) in _SPANS.items()}
    follows_normal = is_normal & np.roll(is_normal, 1) & np.isfinite(rr)
    values = {
        "pr_ms": spans["pr_ms"][is_normal & ~is_off_sinus],
        "qrs_ms": spans["qrs_ms"][is_normal],
        "qt_ms": spans["qt_ms"][is_normal],
        "qtc_fridericia_ms": (spans["qt_ms"] / rr ** (1 / 3))[follows_normal],
        "qtc_bazett_ms": (spans["qt_ms"] / rr ** (1 / 2))[follows_normal],
    }
    medians, notes = dict[str, float | None](), []
    for name, own in values.items():
        found, title = own[np.isfinite(own)], MEDIANS[name].split()[0]
        is_enough = len(found) >= max(_FEWEST_BEATS, _LEAST_SHARE * len(own))
        medians[name] = float(np.median(found)) if is_enough else None
        if int(is_normal.sum()) < _FEWEST_BEATS:
            notes.append(f"No median intervals: there are under {_FEWEST_BEATS} normal beats.")
        elif len(own) < _FEWEST_BEATS:
            lacking = "in sinus rhythm" if name == "pr_ms" else "that follow a normal one"
            notes.append(f"No {title}: there are under {_FEWEST_BEATS} normal beats {lacking}.")
        elif not is_enough:
            among = f"{len(own)} normal beats{' in sinus rhythm' * (name == 'pr_ms')}"
            notes.append(f"No {title}: its waves were found in {len(found)} of {among}.")
        elif median_low(np.abs(np.diff(found))) > _UNSTEADY_MS.get(name, np.inf):
            notes.append(f"{title} changes much from beat to beat, so its median may mean little.")
    for (name, most), own in zip(_MOST_DOUBT_S.items(), doubt[is_normal].T, strict=True):
        if medians[name] and median_low(own) > most:
            notes.append(
                f"{MEDIANS[name]} is doubtful, since its waves are faint or blurred in this lead."
            )
    columns = {"time_s": table.time_s, **dict(zip(POINT_COLUMNS, points.T, strict=True)), **spans}
    tensors = {name: torch.from_numpy(column) for name, column in columns.items()}
    return Waves(tensors, lead, medians, tuple(dict.fromkeys(notes)), torch.from_numpy(is_normal))


def describe_medians(waves: Waves) -> str:
    known = [f"{MEDIANS[name]} {value:.0f}" for name, value in waves.medians.items() if value]
    return " ".join([f"In {waves.lead}: {', '.join(known)} ms."] * bool(known) + [*waves.notes])
