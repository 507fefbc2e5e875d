"""The tasks of the fetal ECG, one a folder."""
