# @package _global_
# Teaches the built-in model, or that of ckpt=, your own classes of beats. Its rhythms stay as they are.
defaults:
  - override /data: folder
  - override /protocol: new_patients

task: finetune
most_patients: null  # to train on; by default all that are not tested on
lessons: 1500  # excerpts around labelled beats, of about 70 beats each

fit:
  epochs: 3
  steps_per_epoch: 50
  batch_seconds: 3000  # of beats in a step, at 60 a minute
  learning_rate: 0.0004  # small, or the networks forget what other patients taught them
  head_learning_rate: 0.005  # of their last layer, which may have new classes to learn
  weight_decay: 0.0
