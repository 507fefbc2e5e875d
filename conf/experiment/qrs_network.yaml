# @package _global_
# Fits the default QRS detector's weights.
defaults:
  - /base/shipped_network
  - override /data: mitdb

task: qrs_network
fit:
  epochs: 90
  refining_epochs: 12  # then, at a lower rate, with more complexes that resemble pacing spikes
