# @package _global_
# The same ensemble on the paper's kinds of features alone.
defaults:
  - ensemble_mkl
  - override /features: [dwt, hos, ar, temporal]
  - override /search: genetic

pipeline:
  window: [0.3, 0.3]

fit:
  shift_s: 0.0055
  mkl_rounds: 1
