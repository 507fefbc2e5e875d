rr:
  _target_: ecg_torch.features.RRFeatures
  absolute: true
  neighbours: false
