from .analysis import BeatAnalyzer
from .analysis_result import Analysis
from .beat_classifier import BeatClassifier
from .beats import BeatLabels, BeatPipeline
from .fetal import FetalPipeline
from .fetal_cs import CompressedFetalPipeline
from .fetal_windows import FetalResult
from .heart_sounds import HeartSoundPipeline, HeartSounds

__all__ = [
    "Analysis",
    "BeatAnalyzer",
    "BeatClassifier",
    "BeatLabels",
    "BeatPipeline",
    "CompressedFetalPipeline",
    "FetalPipeline",
    "FetalResult",
    "HeartSoundPipeline",
    "HeartSounds",
]
