# @package _global_
# Fits the network that finds ventricular flutter and fibrillation. evaluate scores the shipped one.
defaults:
  - /base/shipped_network
  - override /data: cudb

task: vf
fit:
  epochs: 12
  batch_seconds: 400
  learning_rate: 0.005
  weight_decay: 0.1
  folds: 3  # of data's patients, each scored by a network fitted without it; 0 for none
