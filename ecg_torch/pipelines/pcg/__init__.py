"""From heart sounds to states and a verdict."""
