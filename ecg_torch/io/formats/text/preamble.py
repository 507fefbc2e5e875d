"""Take the rate, unit and lead from the lines above a table. Nothing else in them is kept."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.source import millivolts_per
from ecg_torch.io.leads import fold, lead_title

_NUMBER = r"(\d+(?: \d{3})?(?:[.,]\d+)?(?:e\+?\d+)?)"
_HERTZ = r"(?:hz|her[tcz]|герц|гц|赫|ヘルツ|هرتز|הרץ|" + fold("헤르츠") + ")"
_RATE_KEY = (
    r"(?:sampl\w*[ _-]*(?:rate|freq)|abtast|messrate|echantillonnage|muestreo|campionamento"
    r"|amostragem|\bfs\b|\bsrate\b|\bsfreq\b)"
)
_KEYED_RATE = re.compile(rf"{_RATE_KEY}[^\d,;\t]{{0,24}}[\s,;\"']*{_NUMBER} ?(k?)")
_ANY_RATE = re.compile(rf"(?<![\d.-]){_NUMBER} ?(k?){_HERTZ}")
_OTHER_FREQUENCY = re.compile(r"filt|notch|mains|netz|pass|cut|band|[hl]pf?\b|line|interval|period")
_LOWEST_UNNAMED_RATE = 100


@dataclass(frozen=True)
class Preamble:
    """`columns`, if the lines list them, holds a name for each signal and None for the rest."""

    fs: float | None = None
    unit: str = ""
    lead: str | None = None
    columns: tuple[str | None, ...] | None = None


def read_preamble(path: Path, lines: Sequence[str]) -> Preamble:
    for line in lines:
        if re.match(r"#\s*\{.*\"sampling rate\"", line):
            return _read_opensignals(path, line[line.index("{") : line.rfind("}") + 1])
    # Keys follow the language of the device, so values are known by their own form.
    values = [cell.strip(" \"'") for line in lines for cell in re.split(r"[,;:=\t]", line)[1:]]
    unit = next((value for value in values if len(value) > 1 and millivolts_per(value)), "")
    leads = (lead_title(value) for value in values if len(value.split()) == 2)
    return Preamble(_stated_rate(lines), unit, next(filter(None, leads), None))


def _stated_rate(lines: Sequence[str]) -> float | None:
    folded = [fold(line) for line in lines]
    keyed = {_hertz(match) for line in folded if (match := _KEYED_RATE.search(line))}
    unnamed = {
        rate
        for line in folded
        if not _OTHER_FREQUENCY.search(line)
        and (match := _ANY_RATE.search(line))
        and (rate := _hertz(match)) >= _LOWEST_UNNAMED_RATE
    }
    rates = {rate for rate in keyed if rate >= 1} or unnamed
    return rates.pop() if len(rates) == 1 else None


def _hertz(match: re.Match[str]) -> float:
    number = match[1].replace(" ", "")
    if match[2] or "khz" in match[0]:
        return 1000 * float(number.replace(",", "."))
    # No signal is sampled at 1.024 Hz, so that mark groups thousands.
    return float(re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", number).replace(",", "."))


def _read_opensignals(path: Path, text: str) -> Preamble:
    try:
        devices = sorted(json.loads(text).values(), key=lambda device: device.get("position", 0))
        (fs,) = {float(device["sampling rate"]) for device in devices}
        columns: list[str | None] = []
        for device in devices:
            sensors = device["sensor"]
            labels = device.get("label") or device["column"][-len(sensors) :]
            is_listed = set(labels) <= set(device["column"])
            places = labels if is_listed else device["column"][-len(labels) :]
            names = {
                place: label if sensor == "RAW" else f"{label} {sensor}"
                for place, label, sensor in zip(places, labels, sensors, strict=True)
            }
            columns += [names.get(column) for column in device["column"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise EcgTorchError(
            f"The OpenSignals header of {path} is damaged. Export it again."
        ) from None
    return Preamble(fs, columns=tuple(columns))
