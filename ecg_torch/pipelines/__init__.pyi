from .analysis import BeatAnalyzer
from .analysis_result import Analysis
from .beat_classifier import BeatClassifier
from .beats import BeatPipeline
from .fetal import FetalPipeline
from .fetal_cs import CompressedFetalPipeline
from .heart_sounds import HeartSoundPipeline

__all__ = [
    "Analysis",
    "BeatAnalyzer",
    "BeatClassifier",
    "BeatPipeline",
    "CompressedFetalPipeline",
    "FetalPipeline",
    "HeartSoundPipeline",
]
