# @package _global_
# Fetal ECG by compressed sensing and ICA, as published. Nothing is trained.
defaults:
  - override /data: cinc2013
  - override /model: fetal_cs

task: fetal
solver_ckpt: null  # a learned_sl0 run, whose solver then replaces model.codec.solver
