from .delineation import delineate
from .detector import Detector
from .pan_tompkins import PanTompkins

__all__ = ["Detector", "PanTompkins", "delineate"]
