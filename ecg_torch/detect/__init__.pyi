from .delineation import delineate
from .detector import Detector
from .pan_tompkins import PanTompkins
from .template import TemplateDetector

__all__ = ["Detector", "PanTompkins", "TemplateDetector", "delineate"]
