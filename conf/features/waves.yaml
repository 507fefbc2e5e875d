waves:
  _target_: ecg_torch.features.WaveIntervalFeatures
  relative: false
