"""Random excerpts of sick hearts and bad recordings, from which the shipped networks learn."""
