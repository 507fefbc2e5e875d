"""Fitted pipelines on disk."""
