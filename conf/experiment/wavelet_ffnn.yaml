# @package _global_
# Wavelet and PCA features with a 12-10-5 feed-forward net.
defaults:
  - /base/wavelet_pca
  - override /data: mitdb
  - override /protocol: five_classes
  - override /denoise: chebyshev_shrinkage
  - override /detector: pan_tompkins
  - override /features: [wavelet_pca]
  - override /model: ffnn
  - override /search: none

fit:
  epochs: 900
  learning_rate: 0.03
  weight_decay: 0.01
  class_balance: 0.0
