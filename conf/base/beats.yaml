# @package _global_
# What all beat classification experiments start from.
task: beats
networks_ckpt: null  # a run of experiment=builtin, whose networks features=builtin then reads

pipeline:
  fs: 360  # recordings are resampled to this rate
  window: [0.3, 0.41]  # seconds before and after R
  recentre: false  # centre each window on its QRS's energy
  robust_scaling: false  # compress the tails of each feature before standardising it
  pca: null  # project all features on this many principal components

fit:
  variations: 0  # varied excerpts to add for each training record
  shift_s: 0.0  # the last fits also get each beat moved this far, both ways
  max_beats: null  # thin the largest classes to about this many beats in all
  outlier_share: 0.0  # of each class, dropped by a Gaussian mixture

  n_features: null  # how many to select; null keeps all
  ranking: nmi  # the filter: nmi, correlation or null
  genetic_selection: true  # the wrapper after the filter

  mkl_steps: 60  # of learning kernel weights, at most; they stop when settled. 0 keeps an even mix.
  mkl_learning_rate: 1.0  # the share of the full step that is taken
  mkl_rounds: 1  # of tuning C and gamma again, and then the weights
  mkl_trial: true  # in a split by patient, keep only as much of them as helps left-out patients
  compare_uniform: false  # also fit and score the same model with an even mix
  extractor_worth: true  # validate without each extractor in turn

  epochs: 100  # of a net as the model
  extractor_epochs: 3  # of extractors that have parameters; 0 leaves them as they are
  freeze: []  # the extractors whose parameters stay as they are, such as pretrained ones
  batch_size: 256
  learning_rate: 0.005
  weight_decay: 0.05
  class_balance: 0.25  # a class's weight is its share to the power of minus this

  fine_tuning_steps: 0  # of end-to-end learning
  fine_tuning_learning_rate: 0.02

  calibration_folds: 1  # validation folds whose held-out scores calibrate the confidence
  tune_decisions: false  # shift the borders between classes for the best mean F1 on those folds
  keep_fold_nets: false  # the nets of those folds join a model that is an mlp_ensemble
