"""Abdominal records with annotated fetal beats."""
