template:
  _target_: ecg_torch.features.TemplateFeatures
