"""Run a fetal extraction over a recording of any length, a window at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.recording import Recording

MIN_LEADS, MAX_LEADS = 2, 8
MIN_RATE = 100.0
MIN_SECONDS = 5.0
_WINDOW_S = 60.0
_MARGIN_S = 4.0
_SAME_BEAT_S = 0.15
_SEAM_S = 0.05


@dataclass(frozen=True)
class FetalResult:
    """What was extracted, at the recording's own rate and in its unit.

    Attributes:
        fs: The sampling rate in hertz.
        start: The sample at which the signals begin.
        beats: The fetal beats, in samples from the start of the recording.
        follows: True for each that ends a valid RR interval.
        maternal_beats: The mother's beats, likewise.
        maternal_follows: The same for hers.
        abdominal: The cleaned `(leads, time)` input, with NaN in dropouts.
        maternal: The `(leads, time)` estimate of her ECG.
        fetal: The `(time,)` fetal ECG, with NaN also in windows that have none.
        problems: Why fetal beats were withheld.
    """

    fs: float
    start: int
    beats: Tensor
    follows: Tensor
    maternal_beats: Tensor
    maternal_follows: Tensor
    abdominal: Tensor
    maternal: Tensor
    fetal: Tensor
    problems: tuple[str, ...] = ()

    @property
    def heart_rate(self) -> float | None:
        """The mean fetal rate in beats a minute, or None without a reliable fetal signal."""
        return mean_rate(self.beats, self.follows, self.fs)

    @property
    def maternal_heart_rate(self) -> float | None:
        """The mother's mean rate in beats a minute, or None."""
        return mean_rate(self.maternal_beats, self.maternal_follows, self.fs)


def mean_rate(beats: Tensor, follows: Tensor, fs: float) -> float | None:
    intervals = beats.diff()[follows[1:]]
    return 60 * fs * len(intervals) / int(intervals.sum()) if len(intervals) else None


def nothing_found(x: Tensor, fs: float, problem: str) -> FetalResult:
    """The result for `(leads, time)` samples in which no heart can be followed."""
    beats, blank = x.new_empty(0, dtype=torch.long), torch.zeros_like(x)
    none = beats.bool()
    return FetalResult(fs, 0, beats, none, beats, none, x, blank, blank[0] * torch.nan, (problem,))


class FetalExtraction(nn.Module):
    """Checks the input and joins the windows. A subclass extracts one window."""

    def forward(self, signal: Any, fs: float) -> FetalResult:
        """Find both hearts.

        Args:
            signal: `(leads, time)` samples of 2 to 8 abdominal leads in any unit, with NaN in gaps.
            fs: Their rate in hertz, 100 or more.

        Returns:
            The beats and signals of the whole recording.
        """
        return _join(self.stream(Recording.from_array(signal, fs)))

    def stream(
        self, recording: Recording, device: torch.device | None = None
    ) -> Iterator[FetalResult]:
        """Find both hearts in a long recording, in memory that does not grow.

        Args:
            recording: Of 2 to 8 abdominal leads.
            device: Where to compute; by default where the recording is read to.

        Yields:
            Adjoining results of about a minute.
        """
        _check(recording)
        fs, length = recording.fs, recording.n_samples
        count, margin = max(1, round(recording.duration / _WINDOW_S)), round(_MARGIN_S * fs)
        last = last_maternal = -length
        for start, stop in pairwise(length * index // count for index in range(count + 1)):
            first = max(0, start - margin)
            x = recording.read(first, stop + margin).to(device)
            if recording.duration < MIN_SECONDS:
                yield nothing_found(x, fs, f"the recording is shorter than {MIN_SECONDS:g} s")
                return
            found = self.extract(x, fs)
            span = (start, stop, fs)
            beats, follows = _inside(found.beats + first, found.follows, last, *span)
            maternal, maternal_follows = _inside(
                found.maternal_beats + first, found.maternal_follows, last_maternal, *span
            )
            last = int(beats[-1]) if len(beats) else last
            last_maternal = int(maternal[-1]) if len(maternal) else last_maternal
            kept = slice(start - first, stop - first)
            signals = (found.abdominal[:, kept], found.maternal[:, kept], found.fetal[kept])
            yield FetalResult(
                fs, start, beats, follows, maternal, maternal_follows, *signals, found.problems
            )

    def extract(self, x: Tensor, fs: float) -> FetalResult:
        """Find both hearts in one window.

        Args:
            x: `(leads, time)` samples, with NaN in gaps.
            fs: Their rate in hertz.

        Returns:
            The beats and signals, counted from the window's start.
        """
        raise NotImplementedError


def _check(recording: Recording) -> None:
    if not MIN_LEADS <= len(recording.leads) <= MAX_LEADS:
        raise EcgTorchError(
            f"Fetal extraction needs {MIN_LEADS} to {MAX_LEADS} abdominal leads, and "
            f"{recording.name} has {len(recording.leads)}. Choose them (--leads), or use another "
            "recording."
        )
    if recording.fs < MIN_RATE:
        raise EcgTorchError(
            f"A sampling rate of {recording.fs:g} Hz is too low for a fetal QRS, which needs "
            f"{MIN_RATE:g} Hz or more. Check the rate."
        )


def _inside(
    beats: Tensor, follows: Tensor, last: int, start: int, stop: int, fs: float
) -> tuple[Tensor, Tensor]:
    """The beats of a window's own span. Neighbours overlap slightly, so none falls between them."""
    begin = max(start - _SEAM_S * fs, last + _SAME_BEAT_S * fs if start else 0)
    kept = (beats >= round(begin)) & (beats < stop)
    # The first interval is valid only if the last window reported the beat that it starts from.
    joined = (beats.roll(1) - last).abs() < round(_SAME_BEAT_S * fs)
    return beats[kept], (follows & (kept.roll(1) | joined))[kept]


def _join(windows: Iterable[FetalResult]) -> FetalResult:
    parts = list(windows)
    tensors: dict[str, Any] = {
        name: torch.cat([getattr(part, name) for part in parts], dim=-1)
        for name, value in vars(parts[0]).items()
        if isinstance(value, Tensor)
    }
    problems = dict.fromkeys(problem for part in parts for problem in part.problems)
    return replace(parts[0], problems=tuple(problems), **tensors)
