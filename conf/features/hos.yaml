hos:
  _target_: ecg_torch.features.HigherOrderFeatures
  parts: 5
  lags: [0.0, 0.02, 0.04, 0.08]  # seconds
