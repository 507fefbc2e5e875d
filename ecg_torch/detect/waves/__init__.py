"""P, QRS and T boundaries."""
