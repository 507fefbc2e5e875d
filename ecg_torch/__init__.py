"""Cardiac signal analysis as PyTorch modules. Research software, not a medical device."""

import lazy_loader

__version__ = "0.2.0"

# Lazy, so that `ecg-torch --help` does not wait for torch. The names are in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
