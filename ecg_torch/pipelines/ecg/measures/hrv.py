"""The heart-rate variability of a recording, and why a measure is withheld."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.features.hrv.nonlinear import dfa_alpha1, sample_entropy
from ecg_torch.features.hrv.spectrum import HF_HZ, LEAST_COVER, LF_HZ, band_power, nn_spectrum
from ecg_torch.features.hrv.time_domain import pnn50, poincare, rmssd, sdnn
from ecg_torch.pipelines.ecg.table import BeatTable

MEASURES = (
    "mean_nn_ms",
    "sdnn_ms",
    "rmssd_ms",
    "pnn50",
    "lf_ms2",
    "hf_ms2",
    "sd1_ms",
    "sd2_ms",
    "sample_entropy",
    "dfa_alpha1",
)
WINDOW_S, _WINDOWS_A_DAY = 300.0, 288
_FEWEST_FOR_A_MEAN, _FEWEST, _FEWEST_NONLINEAR = 3, 15, 100
_SEGMENTS_S = {"lf_ms2": 120.0, "hf_ms2": 60.0}  # the shortest that the Task Force accepts
_SLACK_S = 5.0  # a recording's NN intervals span a little less than it does
_LEAST_SHARE = 0.2  # fewer, unless they fill a window, are likelier slips than sinus rhythm


@dataclass(frozen=True, eq=False, repr=False)
class HeartRateVariability(Mapping[str, float | None]):
    """Maps `mean_nn_ms`, `sdnn_ms`, `rmssd_ms`, `pnn50` (percent), `lf_ms2`, `hf_ms2`, `sd1_ms`,
    `sd2_ms`, `sample_entropy` and `dfa_alpha1` to a number, or to None.

    Attributes:
        measures: The same as a dict.
        reasons: Why each measure that is None could not be given.
        nn_share: The share of all intervals that are normal-to-normal, and were used.
        time_s: The `(beats,)` times of the beats.
        nn_ms: The `(beats,)` interval before each, NaN where it was not used.
        spectrum: Frequencies in hertz and the density in ms² a hertz, or None.
    """

    measures: dict[str, float | None]
    reasons: dict[str, str]
    nn_share: float
    time_s: Tensor
    nn_ms: Tensor
    spectrum: tuple[Tensor, Tensor] | None = None

    def __getitem__(self, name: str) -> float | None:
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __repr__(self) -> str:
        shown = {name: value and round(value, 2) for name, value in self.items()}
        return f"HeartRateVariability({shown}, nn_share={self.nn_share:.3f})"

    @property
    def notes(self) -> list[str]:
        """The reasons as sentences."""
        names = defaultdict(list)
        for name, reason in self.reasons.items():
            names[reason].append(name)
        return [
            f"No {'HRV' if len(each) == len(MEASURES) else ', '.join(each)}: {reason}."
            for reason, each in names.items()
        ]

    def windows(self) -> dict[str, Tensor]:
        """Measure each 5 minutes.

        Returns:
            `(windows,)` tensors: `start_s`, and the measures but for the entropy and the exponent.
            They are NaN where NN intervals fill under half of a window.
        """
        first = float(self.time_s[:1].sum()) // WINDOW_S
        number = (self.time_s / WINDOW_S - first).long()
        counts = number.bincount(minlength=1)
        place = (
            torch.arange(len(number), device=number.device) - pad(counts.cumsum(0), (1, 0))[number]
        )
        time, nn_ms = (
            part.new_full((len(counts), int(counts.max())), torch.nan).index_put(
                (number, place), part
            )
            for part in (self.time_s, self.nn_ms)
        )
        is_filled = nn_ms.nansum(dim=1) > 1000 * WINDOW_S / 2
        days = map(nn_spectrum, time.split(_WINDOWS_A_DAY), nn_ms.split(_WINDOWS_A_DAY))
        (hertz, *_), densities = zip(*days, strict=True)
        density = torch.cat(densities)
        values = {
            **_statistics(nn_ms),
            "lf_ms2": band_power(hertz, density, LF_HZ),
            "hf_ms2": band_power(hertz, density, HF_HZ),
        }
        starts = (first + torch.arange(len(counts), device=time.device).to(time)) * WINDOW_S
        return {"start_s": starts} | {
            name: value.where(is_filled, torch.nan) for name, value in values.items()
        }


def measure_hrv(
    tables: Sequence[BeatTable], nn_ms: Sequence[np.ndarray], has_rate: Sequence[bool]
) -> list[HeartRateVariability]:
    """For each table, from the NN interval before each of its beats."""
    padded = np.full((len(tables), max(map(len, tables))), np.nan)
    for row, own in zip(padded, nn_ms, strict=True):
        row[: len(own)] = own
    columns = _statistics(torch.from_numpy(padded))
    rows = torch.stack(list(columns.values()), dim=1).tolist()
    statistics = (dict(zip(columns, row, strict=True)) for row in rows)
    return list(map(_measure, tables, nn_ms, has_rate, statistics))


def _measure(
    table: BeatTable, intervals: np.ndarray, has_rate: bool, values: dict[str, Any]
) -> HeartRateVariability:
    """`values` has the statistics, and gets the measures that only a long recording supports."""
    intervals = intervals if has_rate else np.full_like(intervals, np.nan)
    share = int(np.isfinite(intervals).sum()) / max(1, len(table) - 1)
    reasons, spectrum = _lacks(table, intervals, share, has_rate), None
    time_s, nn_ms = torch.from_numpy(table.time_s), torch.from_numpy(intervals)
    for name, function in (("sample_entropy", sample_entropy), ("dfa_alpha1", dfa_alpha1)):
        if name not in reasons:
            values[name] = function(nn_ms.float())
    for name, band in (("lf_ms2", LF_HZ), ("hf_ms2", HF_HZ)):
        if name in reasons:
            continue
        if spectrum is None:
            found = nn_spectrum(time_s, nn_ms, segment_s=_SEGMENTS_S[name])
            spectrum = found if found[1].isfinite().all() else None
        if spectrum is None:
            reasons[name] = f"NN intervals cover {LEAST_COVER:.0%} of no {_SEGMENTS_S[name]:.0f} s"
        else:
            values[name] = band_power(*spectrum, band)
    for name, value in values.items():
        if name not in reasons and not math.isfinite(value):
            reasons[name] = "the NN intervals do not determine it"
    measures = {name: None if name in reasons else float(values[name]) for name in MEASURES}
    return HeartRateVariability(measures, reasons, share, time_s, nn_ms, spectrum)


def _statistics(nn_ms: Tensor) -> dict[str, Tensor]:
    values = (nn_ms.nanmean(dim=-1), sdnn(nn_ms), rmssd(nn_ms), pnn50(nn_ms), *poincare(nn_ms))
    return dict(zip((*MEASURES[:4], "sd1_ms", "sd2_ms"), values, strict=True))


def _lacks(table: BeatTable, nn_ms: np.ndarray, share: float, has_rate: bool) -> dict[str, str]:
    """The measures for which there is too little, each with the reason."""
    if not has_rate:
        return dict.fromkeys(MEASURES, "there is no heart rate to rely on")
    if len(table) > _FEWEST and share < _LEAST_SHARE and np.nansum(nn_ms) < 1000 * WINDOW_S:
        reason = (
            f"only {share:.0%} of the intervals lie between normal beats outside fibrillation, "
            "flutter and AV block"
        )
        return dict.fromkeys(MEASURES, reason)
    runs = np.diff(np.flatnonzero(np.isnan(nn_ms)), prepend=-1, append=len(nn_ms)) - 1
    singles, pairs, triples, long_runs = (
        np.maximum(runs - length + 1, 0).sum() for length in (1, 2, 3, 16)
    )
    needs = {
        "mean_nn_ms": (_FEWEST_FOR_A_MEAN, singles, "NN intervals"),
        "sdnn_ms": (_FEWEST, singles, "NN intervals"),
        **dict.fromkeys(
            ("rmssd_ms", "pnn50", "sd1_ms", "sd2_ms"), (_FEWEST, pairs, "pairs of NN intervals")
        ),
        "sample_entropy": (_FEWEST_NONLINEAR, triples, "runs of 3 NN intervals"),
        "dfa_alpha1": (_FEWEST_NONLINEAR, long_runs, "runs of 16 NN intervals"),
    }
    reasons = {
        name: f"that needs {least} {what}, and there are {count}"
        for name, (least, count, what) in needs.items()
        if count < least
    }
    span = table.time_s[-1] - table.time_s[0]
    for name, least_s in _SEGMENTS_S.items():
        if table.speed > 1:
            reasons[name] = "the bands are those of human hearts"
        elif span < least_s - _SLACK_S:
            reasons[name] = f"that needs {least_s:.0f} s, and the beats span {span:.0f}"
    return reasons
