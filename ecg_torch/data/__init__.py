"""Public databases, their standard splits, and the simulator that stands in for them."""

import lazy_loader

# Lazy, so that the catalogue can be read without torch. The names are in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
