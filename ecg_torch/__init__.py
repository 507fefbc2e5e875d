"""Cardiac signal analysis as PyTorch modules. Research software, not a medical device."""

__version__ = "0.1.0"
