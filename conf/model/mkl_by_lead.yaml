# For whole recordings: a kernel for each lead of each extractor, and none on all features at once.
defaults: [mkl, _self_]

weighting: alignment
joint: false
c: 0.5
gamma: 0.25
