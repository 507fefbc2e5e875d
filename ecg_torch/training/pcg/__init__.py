"""The tasks of heart sounds, one a folder."""
