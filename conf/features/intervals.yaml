intervals:
  _target_: ecg_torch.features.IntervalFeatures
