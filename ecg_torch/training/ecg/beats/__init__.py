"""The beat classification task."""
