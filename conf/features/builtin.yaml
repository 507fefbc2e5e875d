builtin:
  _target_: ecg_torch.features.BuiltinFeatures
  members: 4
  trainable: false  # by fit.fine_tuning_steps
