"""Reports on heart sounds and on the runs that score them."""
