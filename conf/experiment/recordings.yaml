# @package _global_
# Your own labels of whole recordings: a multi-kernel SVM, scored over folds of patients and then
# fitted to them all. Pass data.root=FOLDER.
defaults:
  - override /data: folder
  - override /features: [median_beat, amplitudes, dwt, hos, intervals, hrv, ptbxl]
  - override /model: mkl_by_lead
  - override /search: narrow

task: recordings
baseline:  # a plain model on the same features and folds; null for none
  _target_: ecg_torch.learn.SVM
  kernel: linear

data:
  leads: null  # a list of names; by default those that most recordings have
  classes: null  # those to tell; by default all. A single one is told from all the rest.

pipeline:
  fs: 200  # at which the extractors get the signals
  excerpt_s: 10
  excerpts: 12  # of a long recording, at the most

fit:
  folds: 5  # of patients
  learn_weights: true  # of the kernels; then even weights are scored too
  relevance: true  # stretch each feature by its correlation with the class
  balanced: false  # true calls a class whenever it is likelier than usual, which raises Se
  most_searched: 300  # recordings with a class, and as many without, that the search fits to

  epochs: 30  # of a net as the model
  extractor_epochs: 5  # of extractors that have parameters; 0 leaves them as they are
  freeze: []  # the extractors whose parameters stay as they are
  batch_size: 32
  learning_rate: 0.003
  weight_decay: 0.05
  class_balance: 0.25  # a class's weight is its share to the power of minus this
