# @package _global_
# Wavelet and PCA features with an SVM.
defaults:
  - /base/wavelet_pca
  - override /data: mitdb
  - override /protocol: five_classes
  - override /denoise: chebyshev_shrinkage
  - override /detector: pan_tompkins
  - override /features: [wavelet_pca]
  - override /model: wavelet_svm
  - override /search: none
