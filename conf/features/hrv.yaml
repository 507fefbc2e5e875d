hrv:
  _target_: ecg_torch.features.VariabilityFeatures
