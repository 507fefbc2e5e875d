# @package _global_
# An ensemble of multi-kernel SVMs, tuned by a genetic algorithm.
defaults:
  - /base/beats
  - override /data: mitdb
  - override /protocol: six_classes
  - override /denoise: wavelet_bands
  - override /detector: default
  - override /features: [dwt, hos, ar, temporal, template, context]
  - override /model: ensemble
  - override /search: brief

pipeline:
  robust_scaling: true

fit:
  outlier_share: 0.002
  n_features: 40
  mkl_rounds: 0  # a second round gains nothing here
