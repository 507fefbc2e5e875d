"""Fill the table of beats from a signal."""
