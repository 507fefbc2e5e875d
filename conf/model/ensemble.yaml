defaults:
  - mkl@member
  - _self_

_target_: ecg_torch.learn.SubspaceEnsemble
size: 15
subspace: 0.8  # each member's random share of the features, unless a search selects its own
