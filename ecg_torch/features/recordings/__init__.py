"""Extractors of whole recordings: modules from `Recordings` to `(recordings, features)`."""
