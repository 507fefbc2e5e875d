"""QRS detection, delineation, signal quality, fetal tracking and heart-sound segmentation."""

import lazy_loader

# Lazy, so that a command loads only its own detectors. The names are in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
