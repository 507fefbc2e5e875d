"""Reports on ECG recordings and on the runs that score them."""
