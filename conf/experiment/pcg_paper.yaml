# @package _global_
# Heart sounds by the paper's plain recipe: LMS, envelope peaks, wavelet energies, squared error.
defaults:
  - override /data: circor
  - override /model: pcg_paper

task: pcg
fit:
  loss: squared_error
  epochs: 300
  stop_below: 0.05  # end training at this loss
  learning_rate: 0.02
  weight_decay: 0.0
  simulate_diastolic: true  # also train on each recording with a diastolic murmur mixed in
  folds: 5  # cross-validation inside the training patients; 0 for none
