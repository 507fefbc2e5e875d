"""The task `pcg_network`: fit the built-in model of heart sounds."""
