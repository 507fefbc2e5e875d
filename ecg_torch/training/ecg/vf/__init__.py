"""Fit and score the network that finds ventricular flutter and fibrillation."""
