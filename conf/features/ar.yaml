ar:
  _target_: ecg_torch.features.AutoregressiveFeatures
  order: 4
