"""Train and score the heart-sound pipeline."""
