"""Classify whole recordings by a user's labels."""
