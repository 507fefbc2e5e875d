"""The built-in model of beats and rhythms."""
