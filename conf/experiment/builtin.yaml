# @package _global_
# Fits the model behind --model builtin. evaluate scores the shipped one on `data`.
defaults:
  - /features@head.default_features: context
  - /model@head.default_model: mlp
  - override /data: mitdb
  - override /denoise: bandpass

task: builtin
databases: [mitdb, svdb, qtdb, nsrdb, ptbxl, ludb, cinc2017]  # ltafdb gives rhythms too, and nstdb noise
most_records: null  # of each database
lessons: 52000  # varied excerpts of about 50 beats; a short fit draws fewer
leave_databases_out: false  # also fit without each database in turn, and score on it
left_out_together:  # which takes fewer fits
  - [mitdb, qtdb, nsrdb]  # the last two share patients
  - [svdb, ludb, cinc2017]

fit:
  folds: 4  # of patients. The model is the ensemble of the networks that each leave one out.
  epochs: 21
  steps_per_epoch: 100
  batch_seconds: 3000  # of beats in a step, at 60 a minute
  learning_rate: 0.007
  weight_decay: 0.3

# With features= or model=, that classifier labels the beats, and the networks find the rest.
head:
  reads_networks: true  # their last layer joins its features, as with features=builtin
  lessons: 5000  # of the excerpts
  max_beats: 60000
  max_svm_beats: 10000
  mkl_steps: 12
  mkl_learning_rate: 1.0
  epochs: 8  # of a net as the model
  extractor_epochs: 3
  batch_size: 256
  learning_rate: 0.005
  weight_decay: 0.05
  class_balance: 0.0

pipeline:  # how beats are cut for the features
  fs: 360
  window: [0.3, 0.41]
  recentre: true
