"""From a column of times or counts to a sampling rate, gaps, and evenly spaced samples."""
