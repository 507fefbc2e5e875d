amplitudes:
  _target_: ecg_torch.features.AmplitudeFeatures
