"""Maternal and fetal beats in abdominal leads."""
