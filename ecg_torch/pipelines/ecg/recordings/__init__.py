"""One answer for a whole recording, from a trained classifier or the shipped network."""
