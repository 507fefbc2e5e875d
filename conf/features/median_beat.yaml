median_beat:
  _target_: ecg_torch.features.MedianBeatFeatures
  window: [0.26, 0.46]  # seconds before and after R
