"""What follows from the table of beats: episodes, variability, waves and findings."""
