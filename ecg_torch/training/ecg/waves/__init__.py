"""The task `waves`: fit the learned delineator."""
