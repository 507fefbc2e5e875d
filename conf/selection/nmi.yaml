# @package _global_
# The filter alone.
fit:
  ranking: nmi
  genetic_selection: false
  n_features: 40
