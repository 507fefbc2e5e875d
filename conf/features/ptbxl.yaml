ptbxl:
  _target_: ecg_torch.features.PtbxlFeatures
