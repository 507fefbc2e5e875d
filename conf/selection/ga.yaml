# @package _global_
# The genetic search alone, over all features.
fit:
  ranking: null
  genetic_selection: true
  n_features: 40
