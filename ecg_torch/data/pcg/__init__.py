"""Labelled heart sounds."""
