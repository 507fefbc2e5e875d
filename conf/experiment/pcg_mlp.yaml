# @package _global_
# Heart sounds: segmentation by state durations, and an MLP on systolic and diastolic contrasts.
defaults:
  - override /data: circor
  - override /model: pcg_mlp

task: pcg
fit:
  loss: cross_entropy
  epochs: 100
  stop_below: null  # end training at this loss
  learning_rate: 0.02
  weight_decay: 0.03
  simulate_diastolic: true  # also train on each recording with a diastolic murmur mixed in
  folds: 5  # cross-validation inside the training patients; 0 for none
