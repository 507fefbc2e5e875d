"""The recipe by which every shipped network is fitted."""
