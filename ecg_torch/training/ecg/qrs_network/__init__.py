"""Fit the weights that the default QRS detector ships with."""
