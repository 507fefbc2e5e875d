"""Learn the schedule of SL0."""
