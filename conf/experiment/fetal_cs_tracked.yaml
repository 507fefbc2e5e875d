# @package _global_
# The default fetal pipeline behind the sparse recovery: what compression itself costs.
defaults:
  - fetal_cs
  - override /model: fetal_cs_tracked
