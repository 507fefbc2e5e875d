context:
  _target_: ecg_torch.features.RecordContextFeatures
