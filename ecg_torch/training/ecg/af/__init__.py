"""Atrial fibrillation from beat times alone."""
