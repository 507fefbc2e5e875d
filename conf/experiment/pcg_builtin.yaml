# @package _global_
# Fits the built-in model of heart sounds. evaluate scores the shipped one.
defaults:
  - /base/shipped_network
  - override /data: circor

task: pcg_network
databases: [circor, cinc2016]
fit:
  epochs: 20
  batch_seconds: 144
  learning_rate: 0.005
  weight_decay: 0.1
  folds: 4  # of the sources and the patients; a network is fitted without each, and all are kept
