# @package _global_
defaults: [beats, _self_]

pipeline:
  window: [0.275, 0.2806]  # 99 samples before R and 100 after it
