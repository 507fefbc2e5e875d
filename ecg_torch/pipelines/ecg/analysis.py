"""Analyse a recording of any length: find its beats, skip what is unusable, and label the rest."""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.signal_quality import FIBRILLATION, REASONS, SignalQuality
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.checks import check_excerpts
from ecg_torch.pipelines.ecg.episodes import find_episodes
from ecg_torch.pipelines.ecg.findings import heart_rate, quality_warnings, rhythm_warnings
from ecg_torch.pipelines.ecg.result import Analysis, Skipped
from ecg_torch.pipelines.ecg.rhythm import RhythmPipeline
from ecg_torch.pipelines.ecg.rhythm_findings import with_rhythms
from ecg_torch.pipelines.ecg.scan import Scan, scan
from ecg_torch.recording import Recording

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beats import BeatPipeline


class BeatAnalyzer(nn.Module):
    """Reads a `Recording` in overlapping chunks, so that only the table of beats grows.

    Without a `detector` it uses the model's, or else the default. The default detector and a
    `RhythmPipeline` read all leads of the recording; other detectors and models read the first.
    """

    anchor: Tensor

    def __init__(
        self,
        detector: Detector | None = None,
        model: "BeatPipeline | RhythmPipeline | None" = None,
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
        self.detector.check_rate(recording.fs)
        analysis = self._analyse(recording)
        if self.model is None or isinstance(self.model, RhythmPipeline):
            return analysis
        found = self.model.label(recording, analysis.samples, analysis.after_gap)
        labels = tuple(self.model.classes[index] for index in found.labels.tolist())
        return replace(analysis, labels=labels, confidence=found.confidence.cpu())

    @property
    def uses_all_leads(self) -> bool:
        """Whether no part depends on the first lead alone."""
        reads_all = isinstance(self.model, RhythmPipeline) and self.model.head is None
        return self.detector.uses_all_leads and (self.model is None or reads_all)

    @full_precision()
    def _analyse(self, whole: Recording) -> Analysis:
        detector, device = self.detector, self.anchor.device
        recording = whole if detector.uses_all_leads else whole.select([0])
        found = scan(
            recording,
            detector,
            self.quality,
            device,
            chunk_s=self.chunk_s,
            needs_first_lead=not self.uses_all_leads,
        )
        analysis = _as_analysis(found, recording)
        is_ecg, missed = check_excerpts(recording, analysis, detector, device)
        if not is_ecg and all(code != FIBRILLATION for *_, code in found.runs):
            found = Scan(overflows=found.overflows)
            everything = (Skipped(0.0, recording.duration, "not an ECG"),)
            analysis = replace(_as_analysis(found, recording), skipped=everything)
        if isinstance(self.model, RhythmPipeline):
            labels = self.model.label(whole, analysis.samples, analysis.after_gap)
            analysis = with_rhythms(analysis, labels)
        episodes, flat = find_episodes(recording, analysis, detector)
        analysis = replace(analysis, episodes=tuple(sorted((*episodes, *analysis.episodes))))
        rate, about_the_rate = heart_rate(analysis, detector, missed)
        warnings = [
            *rhythm_warnings(analysis, flat, detector.speed),
            *about_the_rate,
            *analysis.warnings,
            *quality_warnings(found, detector, rate is not None),
        ]
        if self.model is not None and detector.speed > 1:
            warnings.append("The model's labels mean nothing outside human heart rates.")
        return replace(analysis, heart_rate=rate, warnings=tuple(warnings))


def _as_analysis(found: Scan, recording: Recording) -> Analysis:
    samples, starts = (
        torch.tensor(values, dtype=torch.long, device="cpu")
        for values in (found.beats, [start for start, _, _ in found.runs])
    )
    after_gap = torch.searchsorted(starts, samples).diff(prepend=samples.new_tensor([-1])) != 0
    fs = float(recording.fs)
    skipped = tuple(Skipped(a / fs, b / fs, REASONS[code - 1]) for a, b, code in found.runs)
    return Analysis(fs, recording.duration, samples, after_gap, None, skipped, ())
