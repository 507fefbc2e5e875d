# @package _global_
# What the experiments behind the shipped networks start from.
databases: [mitdb, svdb, cudb, ludb, cinc2017, qtdb, nstdb]  # of the last two, only noise is fitted
most_records: null  # of each database, to fit and to score

fit:
  epochs: 20
  steps_per_epoch: 100
  batch_seconds: 480  # of signal in a step
  learning_rate: 0.006
  weight_decay: 0.05

trainer:
  precision: bf16-mixed
