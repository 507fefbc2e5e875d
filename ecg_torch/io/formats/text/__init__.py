"""CSV, TSV and TXT files."""
