# @package _global_
defaults:
  - override /data: mitdb
  - override /detector: mwknn

task: qrs
qrs:
  tolerance: 0.15  # seconds between a detection and its reference beat
