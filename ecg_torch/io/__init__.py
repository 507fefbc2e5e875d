"""Users' files in; result files and checkpoints out."""

import lazy_loader

# Lazy, so that reading one format does not import the libraries of all.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
