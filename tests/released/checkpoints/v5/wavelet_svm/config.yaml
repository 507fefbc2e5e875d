experiment_name: wavelet_svm
task: beats
seed: 0
output_dir: wavelet_svm
overwrite: false
ckpt: null
trust: false
batch_size: 8
data:
  name: mitdb
  root: null
  records:
  - '100'
  - '109'
  - '118'
  - '232'
  lead: null
  patients: null
protocol:
  split: by_record
  classes:
    N:
    - N
    L:
    - L
    R:
    - R
    A:
    - A
    /:
    - /
  other_symbols:
    A:
    - S
  positions: detected
  folds: 10
  quotas:
    N:
      '100': 100
      '101': 100
      '103': 100
      '105': 100
      '108': 100
      '112': 100
      '113': 100
      '114': 100
      '115': 100
      '117': 100
      '121': 100
      '122': 100
      '123': 100
      '202': 100
      '205': 100
      '219': 100
      '230': 100
      '234': 100
    L:
      '109': 100
      '111': 100
      '207': 100
      '214': 100
    R:
      '118': 100
      '124': 100
      '212': 100
      '231': 100
    A:
      '209': 100
      '222': 100
      '232': 100
      '220': 47
      '223': 35
    /:
      '102': 100
      '104': 100
      '107': 100
      '217': 100
denoise:
  _target_: ecg_torch.dsp.FilterChain
  stages:
  - _target_: ecg_torch.dsp.CutoffFilter
    kind: highpass
    family: cheby2
    order: 4
    cutoff: 0.3
  - _target_: ecg_torch.dsp.WaveletShrinkage
    wavelet: sym9
    level: 5
    rule: minimax
detector:
  _target_: ecg_torch.detect.PanTompkins
  heart_rate_range:
  - 20
  - 300
features:
  wavelet_pca:
    _target_: ecg_torch.features.WaveletPCAFeatures
    wavelet: dmey
    level: 4
    components: 6
model:
  _target_: ecg_torch.learn.SVM
  kernel: gaussian
  c: 128.0
  gamma: 0.125
  degree: 3
  scheme: ovo
  class_weight: null
  tolerance: 0.001
  max_iterations: 2000000
  backend: auto
search:
  method: none
logger: null
callbacks: null
trainer:
  accelerator: cpu
  strategy: auto
  devices: 1
  num_nodes: 1
  max_epochs: null
  precision: null
networks_ckpt: null
pipeline:
  fs: 360
  window:
  - 0.275
  - 0.2806
  recentre: false
  robust_scaling: false
  pca: null
fit:
  variations: 0
  shift_s: 0.0
  max_beats: null
  outlier_share: 0.0
  n_features: null
  ranking: nmi
  genetic_selection: true
  mkl_steps: 60
  mkl_learning_rate: 1.0
  mkl_rounds: 1
  mkl_trial: true
  compare_uniform: false
  extractor_worth: true
  epochs: 100
  extractor_epochs: 3
  freeze: []
  batch_size: 256
  learning_rate: 0.005
  weight_decay: 0.05
  class_balance: 0.25
  fine_tuning_steps: 0
  fine_tuning_learning_rate: 0.02
  calibration_folds: 1
  tune_decisions: false
  keep_fold_nets: false
