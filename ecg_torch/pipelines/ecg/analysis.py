"""Analyse a recording of any length: find its beats, skip what is unusable, and label the rest."""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.quality.signal_quality import FIBRILLATION, REASONS, SignalQuality
from ecg_torch.detect.waves.delineator import WaveDelineator
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.ecg.beat_times import IntervalAnalyzer
from ecg_torch.pipelines.ecg.beats.checks import check_excerpts
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.pipelines.ecg.beats.scan import Scan, scan
from ecg_torch.pipelines.ecg.measures.episodes import find_episodes
from ecg_torch.pipelines.ecg.measures.findings import heart_rate, quality_warnings, rhythm_warnings
from ecg_torch.pipelines.ecg.measures.hrv import measure_hrv, without_hrv
from ecg_torch.pipelines.ecg.measures.normal_beats import find_normal_beats
from ecg_torch.pipelines.ecg.measures.rhythm_findings import with_rhythms
from ecg_torch.pipelines.ecg.measures.waves import find_points, tabulate_waves
from ecg_torch.pipelines.ecg.result import Analysis, Skipped
from ecg_torch.recording import Recording

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline


class BeatAnalyzer(nn.Module):
    """What `analyze` runs. It reads in overlapping chunks, so that only the table of beats grows.

    The default detector and a `RhythmPipeline` read all leads; others read the first.

    Args:
        detector: By default the model's, or else a `TemplateDetector`.
        model: Labels the beats.
        chunk_s: The length of a chunk in seconds.
        delineator: Marks the waves of the first lead.
    """

    anchor: Tensor

    def __init__(
        self,
        detector: Detector | None = None,
        model: "BeatPipeline | RhythmPipeline | None" = None,
        *,
        chunk_s: float = 1800.0,
        delineator: WaveDelineator | None = None,
    ) -> None:
        super().__init__()
        chosen = detector or getattr(model, "detector", None) or TemplateDetector()
        if not isinstance(chosen, Detector):
            raise EcgTorchError(
                f"{type(chosen).__name__} is no QRS detector. Subclass ecg_torch.detect.Detector."
            )
        if delineator is not None and chosen.speed > 1:
            raise EcgTorchError(
                "Waves are marked in human ECGs only. Leave out the waves, or the heart-rate range."
            )
        self.detector = chosen
        self.quality = SignalQuality(chosen.heart_rate_range)
        self.model = model
        self.chunk_s = chunk_s
        self.delineator = delineator
        self.intervals = IntervalAnalyzer()
        self.register_buffer("anchor", torch.empty(0, device="cpu"), persistent=False)

    @torch.no_grad()
    def forward(self, recording: Recording) -> Analysis:
        """Analyse a recording, on the device that this module is on.

        Args:
            recording: Of any length, as `read_recording` gives it.

        Returns:
            The beats, episodes, heart-rate variability and warnings.
        """
        self.detector.check_rate(recording.fs)
        analysis = self._analyse(recording)
        if self.model is not None and not isinstance(self.model, RhythmPipeline):
            found = self.model.label(recording, analysis.samples, analysis.after_gap)
            labels = tuple(self.model.classes[index] for index in found.labels.tolist())
            analysis = replace(analysis, labels=labels, confidence=found.confidence.cpu())
        return self._measured(recording, analysis)

    @full_precision()
    def _measured(self, recording: Recording, analysis: Analysis) -> Analysis:
        device, speed, time_s = self.anchor.device, self.detector.speed, analysis.time_s
        leads = recording if self.detector.uses_all_leads else recording.select([0])
        is_normal, in_af, nn_ms = find_normal_beats(leads, analysis, self.intervals, device, speed)
        if analysis.heart_rate is None:
            hrv = without_hrv(time_s, nn_ms * torch.nan, "there is no heart rate to rely on")
        else:
            hrv = measure_hrv(time_s, nn_ms, is_human=speed == 1)
        if self.delineator is None:
            return replace(analysis, hrv=hrv)
        points, doubt = find_points(self.delineator, recording, analysis.samples, device)
        waves = tabulate_waves(
            recording.leads[0], time_s, analysis.rr, points, doubt, is_normal, in_af
        )
        return replace(analysis, hrv=hrv, waves=waves)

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
