"""NumPy and MATLAB arrays, in either orientation. Nothing is ever unpickled."""
