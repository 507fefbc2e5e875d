"""Score fetal extraction."""
