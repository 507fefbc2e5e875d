"""Analyse an ECG that is already in memory."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from ecg_torch import detect, pipelines
from ecg_torch.detect.qrs.detector import Detector, check_heart_rate_range
from ecg_torch.devices import resolve_device
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint, load_checkpoint
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.beat_times import BeatTimesAnalysis, IntervalAnalyzer
from ecg_torch.pipelines.ecg.beats.lead_choice import better_lead
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.pipelines.ecg.result import Analysis
from ecg_torch.recording import Recording

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline

BUILTIN = "builtin"
_BUILTIN_PROVENANCE = (
    "The labels and rhythms are those of the built-in model, which was trained on public Holter, "
    "resting and hand-held recordings of adults."
)
_DETECTORS = {
    "default": "TemplateDetector",
    "pan_tompkins": "PanTompkins",
    "mwknn": "MovingWindowKNN",
}


def analyze(
    signal: Any,
    fs: float,
    *,
    model: "str | Path | BeatPipeline | RhythmPipeline | None" = None,
    detector: str | Path | Detector | None = None,
    heart_rate_range: Sequence[float] | None = None,
    report: str | Path | None = None,
    device: str | torch.device | None = None,
    trust: bool = False,
    waves: bool = False,
) -> Analysis:
    """Find the beats of an ECG, leave out what is unusable, and measure the rest.

    Args:
        signal: A list, array or tensor in any unit, with NaN in gaps: `(time,)`, or several leads
            in either orientation.
        fs: The sampling rate in hertz.
        model: Labels the beats. It is "builtin", which finds rhythms too, a checkpoint's path, or a
            loaded pipeline.
        detector: "default", "pan_tompkins", "mwknn", the checkpoint of a fitted detector, or a
            module. By default it is the model's.
        heart_rate_range: The lowest and highest rate in beats a minute; by default 20 and 300.
        report: The path of an HTML report to write.
        device: Where to compute; by default where the signal is.
        trust: Lets checkpoints build classes from outside ecg_torch, which runs their code.
        waves: Marks the P, QRS and T waves of the first lead.

    Returns:
        The beats, episodes, heart-rate variability and warnings.

    Examples:
        >>> from ecg_torch.data import simulate_ecg
        >>> round(analyze(simulate_ecg(30, 250, seed=0, heart_rate=72).signal, 250).heart_rate)
        72
    """
    recording = Recording.from_array(signal, fs)
    if device is None:
        device = signal.device if isinstance(signal, torch.Tensor) else "cpu"
    session = AnalysisSession(model, detector, heart_rate_range, device, trust, waves)
    notes, every = [], recording
    if not session.analyzer.uses_all_leads and len(recording.leads) > 1:
        rest = recording.select(range(1, len(recording.leads)))
        if better := better_lead(recording, lambda: rest, session.analyzer.quality):
            order = [better[1] + 1, *range(len(recording.leads))]
            recording, notes = recording.select(list(dict.fromkeys(order))), [better[2]]
    analysis = session.analyze(recording, notes)
    if report is not None:
        session.write_report(recording, analysis, report, every)
    return analysis


def analyze_beats(times_s: Any) -> BeatTimesAnalysis:
    """Find atrial fibrillation, pauses and heart-rate variability from beat times alone.

    Frequent ectopic beats can pass for fibrillation here. With the signal, `analyze` sees P waves.

    Args:
        times_s: `(beats,)` rising times in seconds, as a list, array or tensor.

    Returns:
        The rate, episodes, variability and warnings.

    Examples:
        >>> analyze_beats([0.8 * beat for beat in range(100)]).af_burden
        0.0
    """
    return IntervalAnalyzer()(times_s)


class AnalysisSession:
    """A detector and a model, loaded once for many recordings. The arguments are `analyze`'s."""

    def __init__(
        self,
        model: "str | Path | BeatPipeline | RhythmPipeline | None",
        detector: str | Path | Detector | None,
        heart_rate_range: Sequence[float] | None,
        device: str | torch.device,
        trust: bool,
        waves: bool = False,
    ) -> None:
        self.provenance: list[str] = []
        self.warnings: list[str] = []
        pipeline = self._open_model(model, trust)
        if detector is None:
            detector = getattr(pipeline, "detector", None) or "default"
        finder = self._open_detector(detector, trust)
        if heart_rate_range is not None:
            finder = copy(finder)
            finder.heart_rate_range = check_heart_rate_range(heart_rate_range)
        delineator = detect.WaveDelineator() if waves else None
        self.analyzer = (
            BeatAnalyzer(finder, pipeline, delineator=delineator).to(resolve_device(device)).eval()
        )

    def analyze(self, recording: Recording, notes: Sequence[str] = ()) -> Analysis:
        """`notes` join the warnings."""
        analysis = self.analyzer(recording)
        return replace(analysis, warnings=(*analysis.warnings, *notes, *self.warnings))

    def write_report(
        self,
        recording: Recording,
        analysis: Analysis,
        path: str | Path,
        every_lead: Recording | None = None,
    ) -> None:
        """`every_lead` has those whose median beats are drawn."""
        from ecg_torch.report.ecg.holter import holter_page  # matplotlib is slow to import

        holter_page(recording, analysis, self.analyzer, self.provenance, every_lead).write(path)

    def _open_model(self, model: Any, trust: bool) -> "BeatPipeline | RhythmPipeline | None":
        if model is None:
            return None
        if isinstance(model, str) and model == BUILTIN:
            self.provenance.append(_BUILTIN_PROVENANCE)
            return RhythmPipeline.builtin()
        if isinstance(model, kinds := (pipelines.BeatPipeline, RhythmPipeline)):
            self.provenance.append("The model was passed as an object; its training is unknown.")
            return model
        if isinstance(model, str | Path):
            if not Path(model).exists():
                raise EcgTorchError(
                    f"There is no checkpoint at {model}. Pass a run folder's model.ckpt, or "
                    f"{BUILTIN} for the model that comes with ecg_torch."
                )
            model = load_checkpoint(model, trust=trust, expect=kinds)
        if not (isinstance(model, Checkpoint) and isinstance(model.model, kinds)):
            raise EcgTorchError(
                f"model is a {type(model).__name__}. Pass {BUILTIN!r}, a checkpoint's path or a "
                "BeatPipeline."
            )
        self.provenance.append(model.trained_on)
        if model.data.get("simulated"):
            self.warnings.append(
                "The model was trained on simulated data, so its labels say nothing about real "
                "beats. Run `ecg-torch download mitdb`, then train it again."
            )
        return model.model

    def _open_detector(self, detector: Any, trust: bool) -> Detector:
        if isinstance(detector, torch.nn.Module):
            return detector  # type: ignore[return-value]  # BeatAnalyzer checks its kind
        if isinstance(detector, str) and detector in _DETECTORS:
            if detector == "mwknn":
                self.provenance.append("The detector fitted itself on simulated beats.")
            return getattr(detect, _DETECTORS[detector])()
        if not Path(str(detector)).exists():
            raise EcgTorchError(
                f"Unknown detector {str(detector)!r}. Choose from: {', '.join(_DETECTORS)}, or "
                "give the checkpoint of experiment=qrs_mwknn or qrs_network."
            )
        checkpoint = load_checkpoint(detector, trust=trust, expect=Detector)
        self.provenance.append(checkpoint.trained_on.replace("The model", "The detector", 1))
        return checkpoint.model
