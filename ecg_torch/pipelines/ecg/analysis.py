"""Analyse a recording of any length: find its beats, skip what is unusable, and label the rest."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from tqdm import tqdm

from ecg_torch.detect.qrs.conditioning import BRIDGED_S, find_missing, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.signal_quality import REASONS, SignalQuality, mark_gaps
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.checks import check_excerpts
from ecg_torch.pipelines.ecg.result import FEWEST_BEATS_FOR_A_RATE, Analysis, Skipped
from ecg_torch.recording import Recording

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beats import BeatPipeline

_MARGIN_S = 120.0  # more than any decision of the default detector looks ahead or back
_USUAL_HUMAN_RATES = (30.0, 200.0)
_MOSTLY_SKIPPED = 0.5
_MOST_MISSED = 0.25  # complexes for each RR interval


class BeatAnalyzer(nn.Module):
    """Reads a `Recording` in overlapping chunks, so that only the table of beats grows.

    Without a `detector` it uses the model's, or else the default. The default detector reads all
    leads of the recording; the others, and the model, read the first.
    """

    anchor: Tensor

    def __init__(
        self,
        detector: Detector | None = None,
        model: "BeatPipeline | None" = None,
        *,
        chunk_s: float = 1800.0,
    ) -> None:
        super().__init__()
        chosen = detector or getattr(model, "detector", None) or TemplateDetector()
        if not isinstance(chosen, Detector):
            raise EcgTorchError(
                f"{type(chosen).__name__} is no QRS detector. Subclass ecg_torch.detect.Detector."
            )
        self.detector = chosen
        self.quality = SignalQuality(chosen.heart_rate_range)
        self.model = model
        self.chunk_s = chunk_s
        self.register_buffer("anchor", torch.empty(0, device="cpu"), persistent=False)

    @torch.no_grad()
    def forward(self, recording: Recording) -> Analysis:
        fs = self.detector.check_rate(recording.fs)
        if not self.detector.uses_all_leads:
            recording = recording.select([0])
        samples, runs, bridged = self._scan(recording)
        stretches_before = torch.searchsorted(runs[:, 0].contiguous(), samples)
        after_gap = stretches_before.diff(prepend=samples.new_tensor([-1])) != 0
        skipped = [Skipped(a / fs, b / fs, REASONS[code - 1]) for a, b, code in runs.tolist()]
        analysis = Analysis(fs, recording.duration, samples, after_gap, None, tuple(skipped), ())
        is_ecg, missed = check_excerpts(recording, analysis, self.detector, self.anchor.device)
        if not is_ecg:
            samples, after_gap, bridged = samples[:0], after_gap[:0], 0
            everything = (Skipped(0.0, recording.duration, "not an ECG"),)
            analysis = replace(analysis, samples=samples, after_gap=after_gap, skipped=everything)
        heart_rate, warnings = self._heart_rate(analysis, missed)
        if bridged:
            warnings.append(
                f"{bridged} missing samples, in gaps of at most "
                f"{1000 * BRIDGED_S / self.detector.speed:.0f} ms, were bridged by straight lines."
            )
        if self.model is not None and self.detector.speed > 1:
            warnings.append("The model's labels mean nothing outside human heart rates.")
        analysis = replace(analysis, heart_rate=heart_rate, warnings=tuple(warnings))
        if self.model is None:
            return analysis
        found, classes = self.model.label(recording, samples, after_gap), self.model.classes
        labels = tuple(classes[index] for index in found.labels.tolist())
        return replace(analysis, labels=labels, confidence=found.confidence.cpu())

    @full_precision()
    def _scan(self, recording: Recording) -> tuple[Tensor, Tensor, int]:
        """Return the beats, `(n, 3)` start, stop and code of what is skipped, and the count of
        missing samples that were bridged."""
        # Lists of numbers, because small tensors kept between large ones fragment the heap.
        beats: list[int] = []
        runs: list[list[int]] = []
        bridged = 0
        for origin, start, stop, end in self._chunks(recording):
            signal = recording.read(origin, end).to(self.anchor.device)
            codes = self._codes(signal, recording.fs)
            found = self.detector(signal, recording.fs)
            found = found[codes[found] == 0] + origin
            beats += found[(found >= start) & (found < stop)].tolist()
            own = slice(start - origin, stop - origin)
            if not signal.sum().isfinite():
                bridged += int((~signal[:, own].isfinite().any(dim=0) & (codes[own] == 0)).sum())
            _extend_runs(runs, codes[own], start)
        table = torch.tensor(runs, dtype=torch.long, device="cpu").view(-1, 3)
        return torch.tensor(beats, dtype=torch.long, device="cpu"), table, bridged

    def _chunks(self, recording: Recording) -> Iterator[tuple[int, int, int, int]]:
        """Yield where a chunk's margin begins, where it begins and ends, and the margin's end."""
        fs = recording.fs
        grid = math.lcm(self.detector.alignment(fs), self.quality.judge.alignment(fs))
        length = max(1, round(self.chunk_s * fs / self.detector.speed))
        margin = round(_MARGIN_S * fs / self.detector.speed)
        starts = range(0, recording.n_samples, length)
        for start in tqdm(starts, "Finding beats", leave=False, disable=len(starts) < 4 or None):
            stop = min(start + length, recording.n_samples)
            yield max(0, start - margin) // grid * grid, start, stop, stop + margin

    def _codes(self, signal: Tensor, fs: float) -> Tensor:
        codes = self.quality(signal, fs)
        if self.model is None or len(signal) == 1:
            return codes
        # The model reads the first lead, so beats that only the others show cannot be labelled.
        gaps = long_gaps(find_missing(signal[0], fs), fs)
        return mark_gaps(codes, runs_to_mask(gaps, len(codes)), signal[:1])

    def _heart_rate(self, analysis: Analysis, missed: float) -> tuple[float | None, list[str]]:
        rr = analysis.rr[~analysis.after_gap]
        check = (
            f"Check that the lead is an ECG and that {analysis.fs:g} Hz is its sampling rate "
            "(--fs); for a small animal, set --heart-rate-range."
        )
        if analysis.status == "unusable":
            reasons = ", ".join(dict.fromkeys(stretch.reason for stretch in analysis.skipped))
            return None, [f"The signal is unusable ({reasons}), so it has no heart rate. {check}"]
        if len(rr) < FEWEST_BEATS_FOR_A_RATE - 1:
            count = len(analysis.samples)
            return None, [
                f"Found {count} beat{'' if count == 1 else 's'} in {analysis.duration:.3g} s at "
                f"{analysis.fs:g} Hz. The heart rate is undefined, since it needs "
                f"{FEWEST_BEATS_FOR_A_RATE} beats in a row."
            ]
        if missed > _MOST_MISSED:
            return None, [
                "More complexes lie between the beats that were found, so no rate is given. "
                f"The heart seems too fast, or its QRS too narrow, for the detector. {check}"
            ]
        rate, (low, high) = 60 / float(rr.mean()), self.detector.heart_rate_range
        found = f"The beats come at {rate:.0f} a minute"
        if not low <= rate <= high:
            return None, [f"{found}, outside {low:g} to {high:g}, so no rate is given. {check}"]
        warnings = []
        if self.detector.speed == 1 and not _USUAL_HUMAN_RATES[0] <= rate <= _USUAL_HUMAN_RATES[1]:
            warnings.append(f"{found}, which is unusual for a person. {check}")
        if analysis.usable_s < _MOSTLY_SKIPPED * analysis.duration:
            share = analysis.usable_s / analysis.duration
            warnings.append(f"Only {share:.0%} of the recording is usable. {check}")
        return rate, warnings


def _extend_runs(runs: list[list[int]], codes: Tensor, start: int) -> None:
    """Append the runs of each non-zero code, joining one that goes on from the last chunk."""
    values, lengths = codes.unique_consecutive(return_counts=True)
    stops = lengths.cumsum(dim=0) + start
    for first, stop, code in torch.stack([stops - lengths, stops, values], 1)[values > 0].tolist():
        if runs and runs[-1][1:] == [first, code]:
            runs[-1][1] = stop
        else:
            runs.append([first, stop, code])
