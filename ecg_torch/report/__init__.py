"""Plots and HTML reports. Internal."""
