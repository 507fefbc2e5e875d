"""The tasks of the ECG, one a folder."""
