from .analysis import BeatAnalyzer
from .beats import BeatPipeline
from .fetal import FetalPipeline
from .fetal_cs import CompressedFetalPipeline
from .heart_sounds import HeartSoundPipeline

__all__ = [
    "BeatAnalyzer",
    "BeatPipeline",
    "CompressedFetalPipeline",
    "FetalPipeline",
    "HeartSoundPipeline",
]
