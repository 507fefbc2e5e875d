"""Annotated ECG records, and the protocols that divide their beats."""
