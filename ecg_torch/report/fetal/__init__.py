"""Reports on abdominal recordings and on the runs that score them."""
