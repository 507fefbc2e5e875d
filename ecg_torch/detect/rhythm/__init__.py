"""Episodes of abnormal rhythm."""
