from .ecg.analysis import BeatAnalyzer
from .ecg.beat_classifier import BeatClassifier
from .ecg.beat_times import BeatTimesAnalysis, IntervalAnalyzer
from .ecg.beats import BeatLabels, BeatPipeline
from .ecg.result import Analysis, Episode
from .ecg.rhythm import RhythmLabels, RhythmPipeline
from .fetal.compressed import CompressedFetalPipeline
from .fetal.tracking import FetalPipeline
from .fetal.windows import FetalResult
from .pcg.heart_sounds import HeartSoundPipeline, HeartSounds

__all__ = [
    "Analysis",
    "BeatAnalyzer",
    "BeatClassifier",
    "BeatLabels",
    "BeatPipeline",
    "BeatTimesAnalysis",
    "CompressedFetalPipeline",
    "Episode",
    "FetalPipeline",
    "FetalResult",
    "HeartSoundPipeline",
    "HeartSounds",
    "IntervalAnalyzer",
    "RhythmLabels",
    "RhythmPipeline",
]
