# @package _global_
# The first 40 principal components.
pipeline:
  pca: 40
fit:
  n_features: null
