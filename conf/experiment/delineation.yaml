# @package _global_
defaults:
  - override /data: ludb
  - override /detector: default

task: delineation
delineation:
  tolerance: 0.15  # seconds; a point that is further off counts as missed
