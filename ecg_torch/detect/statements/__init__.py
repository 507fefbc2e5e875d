"""The network that reads a resting ECG, and the statements that it knows."""
