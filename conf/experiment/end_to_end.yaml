# @package _global_
# Fine-tunes cut-offs, wavelet filters, kernel widths and kernel weights on DS1; scores DS2.
defaults:
  - /base/beats
  - override /data: mitdb
  - override /protocol: new_patients
  - override /denoise: bandpass
  - override /detector: default
  - override /features: [learned_dwt, rr, template]
  - override /model: mkl
  - override /search: none

pipeline:
  recentre: true

fit:
  max_beats: 12000
  extractor_epochs: 0
  fine_tuning_steps: 100
  mkl_steps: 0  # the fine-tuning learns the kernel weights
