noise:
  _target_: ecg_torch.features.NoiseFeatures
  features: 40
