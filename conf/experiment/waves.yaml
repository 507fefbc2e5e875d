# @package _global_
# Fits the learned delineator. evaluate scores the shipped one.
defaults:
  - /base/shipped_network
  - override /data: ludb

task: waves
databases: [ludb, qtdb]
leave_databases_out: false  # also fit to data alone, and score the other databases
fit:
  epochs: 30
  batch_seconds: 240
  learning_rate: 0.005
  weight_decay: 0.1
  folds: 4  # of the patients, each scored by a network fitted without it; those networks are kept
