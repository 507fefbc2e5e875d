# @package _global_
# Fits the network that finds AF in beat times. evaluate data=afdb scores the shipped one.
defaults:
  - override /data: ltafdb

task: af
test_databases: [mitdb, afdb]  # scored after training, and never fitted
most_records: null  # of each database

fit:
  epochs: 36
  steps_per_epoch: 100
  batch_seconds: 6000  # of beats in a step, at 60 a minute
  learning_rate: 0.006
  weight_decay: 0.1
  folds: 0  # of data's patients, each scored by a network fitted without it; 0 for none

trainer:
  precision: bf16-mixed
