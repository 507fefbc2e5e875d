"""Fit and score QRS detectors."""
