surroundings:
  _target_: ecg_torch.features.SurroundingsFeatures
