"""ECG records with annotated beats, from a WFDB database or from its simulated stand-in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.data.databases import describe_data, locate_database
from ecg_torch.data.ecg.stand_ins import simulate_record
from ecg_torch.data.ecg.standards import BEAT_SYMBOLS
from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.io.formats.wfdb.annotations import read_marks
from ecg_torch.io.leads import find_lead, rank_ecg_leads
from ecg_torch.io.readers import read_leads


@dataclass(frozen=True)
class AnnotatedRecord:
    """`signal` is `(leads, time)` in mV, with the chosen lead first.

    `samples` and `symbols` hold beats only. `flutter` is `(episodes, 2)`: the start and stop sample
    of ventricular flutter, where beats are not annotated. `waves`, where the database has them, is
    `(beats, 9)`: the onset, peak and offset of P, QRS and T in samples, -1 if absent.
    """

    name: str
    signal: Tensor
    fs: float
    leads: tuple[str, ...]
    samples: Tensor
    symbols: tuple[str, ...]
    flutter: Tensor
    waves: Tensor | None = None


@dataclass(frozen=True)
class RecordSet:
    """Records that are loaded one at a time. With no `folder` they are simulated from `seed`."""

    name: str
    folder: Path | None
    records: tuple[str, ...]
    lead: str | None = None
    seed: int = 0

    @property
    def simulated(self) -> bool:
        return self.folder is None

    def require(self, records: Iterable[str]) -> None:
        """Raise an error that names those of `records` that are absent."""
        absent = [record for record in records if record not in self.records]
        if absent:
            fix = f"Run `ecg-torch download {self.name}`, or choose" if self.folder else "Choose"
            raise EcgTorchError(
                f"{self.folder or self.name} lacks record {', '.join(absent)}. {fix} other records."
            )

    def load(self, record: str) -> AnnotatedRecord:
        record = str(record)
        self.require([record])
        if self.folder is None:
            return self._simulate(record)
        return self._read(self.folder / record)

    def describe(self, protocol: str) -> dict[str, Any]:
        """Return the "data" block of `metrics.json`."""
        return describe_data(
            self.name, simulated=self.simulated, protocol=protocol, records=self.records
        )

    def _lead_order(self, leads: Sequence[str], record: str) -> list[int]:
        if self.lead is None:
            first = next(iter(rank_ecg_leads(leads)), 0)
        else:
            first = find_lead(leads, str(self.lead), f"Record {record} of {self.name}")
        return [first, *(index for index in range(len(leads)) if index != first)]

    def _simulate(self, record: str) -> AnnotatedRecord:
        ecg = simulate_record(self.name, record, self.seed)
        names = DATABASES[self.name].leads
        # The simulator's first lead resembles lead II, so it takes the default lead's name.
        default = rank_ecg_leads(names)[0]
        names = (names[default], *names[:default], *names[default + 1 :])
        order = self._lead_order(names, record)
        leads = tuple(names[index] for index in order)
        no_flutter = ecg.samples.new_empty(0, 2)
        signal = ecg.signal[order]
        return AnnotatedRecord(
            record, signal, ecg.fs, leads, ecg.samples, ecg.symbols, no_flutter, ecg.waves
        )

    def _read(self, path: Path) -> AnnotatedRecord:
        recording = read_leads(path.with_name(f"{path.name}.hea"))
        recording = recording.select(self._lead_order(recording.leads, path.name))
        marks = read_marks(path, _annotator(self.name))
        beats = [(sample, symbol) for sample, symbol in marks if symbol in BEAT_SYMBOLS]
        return AnnotatedRecord(
            name=path.name,
            signal=recording.read(),
            fs=recording.fs,
            leads=recording.leads,
            samples=_long_tensor([sample for sample, _ in beats]),
            symbols=tuple(symbol for _, symbol in beats),
            flutter=_flutter_episodes(marks, recording.n_samples),
            waves=_wave_boundaries(marks) if self.name == "ludb" else None,
        )


def open_database(
    name: str,
    *,
    root: str | Path | None = None,
    records: Iterable[str | int] | None = None,
    lead: str | None = None,
    seed: int = 0,
) -> RecordSet:
    """Open the given records of a database, or all that are there.

    With a `root`, `name` is free: any folder of WFDB records with `.atr` annotations will do.
    """
    if root is None:
        check_choice("beat database", name, (key for key in DATABASES if DATABASES[key].annotator))
    folder = locate_database(name, root)
    present = DATABASES[name].records if folder is None else _records_in(folder, _annotator(name))
    wanted = present if records is None else tuple(dict.fromkeys(map(str, records)))
    RecordSet(name, folder, present).require(wanted)
    return RecordSet(name, folder, wanted, lead, seed)


def _annotator(name: str) -> str:
    return (DATABASES[name].annotator if name in DATABASES else None) or "atr"


def _records_in(folder: Path, annotator: str) -> tuple[str, ...]:
    headers = [path for path in folder.glob("*.hea") if not path.name.startswith(".")]
    names = [path.stem for path in headers if path.with_suffix(f".{annotator}").is_file()]
    if not names:
        raise EcgTorchError(
            f"{folder} holds no WFDB record with a .hea and a .{annotator} file. "
            "Point data.root at the folder that does."
        )
    return tuple(sorted(names, key=lambda name: (len(name), name)))


def _long_tensor(values: Sequence[Any]) -> Tensor:
    return torch.tensor(values, dtype=torch.long, device="cpu")


def _flutter_episodes(marks: list[tuple[int, str]], length: int) -> Tensor:
    stops = [sample for sample, symbol in marks if symbol == "]"]
    episodes = [
        (start, next((stop for stop in stops if stop >= start), length))
        for start, symbol in marks
        if symbol == "["
    ]
    return _long_tensor(episodes).reshape(-1, 2)


def _wave_boundaries(marks: list[tuple[int, str]]) -> Tensor:
    """Give each QRS the P wave just before it and the T wave just after it."""
    absent = [-1, -1, -1]
    padded = [(-1, ""), *marks, (-1, "")]
    waves = [
        (symbol, [before if opens == "(" else -1, peak, after if closes == ")" else -1])
        for (before, opens), (peak, symbol), (after, closes) in zip(
            padded, marks, padded[2:], strict=False
        )
        if symbol not in "()"
    ]
    around = [("", absent), *waves, ("", absent)]
    rows = [
        (p_wave if earlier == "p" else absent) + qrs + (t_wave if later == "t" else absent)
        for (earlier, p_wave), (symbol, qrs), (later, t_wave) in zip(
            around, waves, around[2:], strict=False
        )
        if symbol in BEAT_SYMBOLS
    ]
    return _long_tensor(rows).reshape(-1, 9)
