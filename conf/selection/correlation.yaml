# @package _global_
# The filter alone.
fit:
  ranking: correlation
  genetic_selection: false
  n_features: 40
