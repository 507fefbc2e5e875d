"""Score wave boundaries against annotated ones."""
