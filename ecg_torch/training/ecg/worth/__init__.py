"""Measure what each feature extractor is worth on new patients."""
