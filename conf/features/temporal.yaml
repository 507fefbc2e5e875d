# rr and waves, each with all that it offers.
defaults: [rr, waves, _self_]

rr:
  neighbours: true
waves:
  relative: true
  points: true
