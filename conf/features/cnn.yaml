cnn:
  _target_: ecg_torch.features.CNNFeatures
  channels: 16
  features: 16
