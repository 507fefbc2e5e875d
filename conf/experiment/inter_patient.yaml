# @package _global_
# AAMI classes on new patients: fitted on DS1, scored on DS2. The model to use with analyze.
defaults:
  - /base/beats
  - override /data: mitdb
  - override /protocol: new_patients
  - override /denoise: bandpass
  - override /detector: default
  - override /features: [context]
  - override /model: mlp_ensemble
  - override /search: none

pipeline:
  recentre: true

fit:
  variations: 90
  epochs: 8
  batch_size: 512
  calibration_folds: 4
  tune_decisions: true
  keep_fold_nets: true
