defaults:
  - mlp@member
  - _self_

_target_: ecg_torch.learn.MLPEnsemble
size: 3
