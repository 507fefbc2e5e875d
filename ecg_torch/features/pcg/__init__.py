"""Features of a heart sound's cycles."""
