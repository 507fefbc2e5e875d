from .delineation import delineate
from .detector import Detector
from .mwknn import MovingWindowKNN
from .pan_tompkins import PanTompkins
from .quality import SignalQuality
from .template import TemplateDetector

__all__ = [
    "Detector",
    "MovingWindowKNN",
    "PanTompkins",
    "SignalQuality",
    "TemplateDetector",
    "delineate",
]
