# @package _global_
# Learn SL0's step sizes and sigmas, and compare it with plain SL0 at equal depth.
defaults:
  - override /data: cinc2013
  - override /model: sl0

task: sparse
compressions: [0.3, 0.5, 0.7]
codec:
  _target_: ecg_torch.sparse.CompressedSensing
  dictionary: dwt
  sensing: sparse_binary
  block: 256
  wavelet: sym8
  level: 5
  seed: ${seed}
fit:
  epochs: 10
  blocks: 2048  # drawn anew for each epoch
  batch_size: 64
  learning_rate: 0.05
