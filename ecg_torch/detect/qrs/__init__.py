"""QRS detectors."""
