learning_rate:  # needs a logger
  _target_: lightning.pytorch.callbacks.LearningRateMonitor
