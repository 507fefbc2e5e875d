"""Which parts of an ECG can be trusted."""
