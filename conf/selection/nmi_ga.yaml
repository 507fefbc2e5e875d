# @package _global_
# The filter, then the genetic search.
fit:
  ranking: nmi
  genetic_selection: true
  n_features: 40
