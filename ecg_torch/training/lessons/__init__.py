"""Varied excerpts with labelled beats, from which beat classifiers learn."""
