from .qrs.detector import Detector
from .qrs.mwknn import MovingWindowKNN
from .qrs.pan_tompkins import PanTompkins
from .qrs.template import TemplateDetector
from .quality.signal_quality import SignalQuality
from .waves.delineation import delineate
from .waves.delineator import WaveDelineator

__all__ = [
    "Detector",
    "MovingWindowKNN",
    "PanTompkins",
    "SignalQuality",
    "TemplateDetector",
    "WaveDelineator",
    "delineate",
]
