_target_: ecg_torch.learn.MLP
hidden: [128, 64]
activation: relu
dropout: 0.2
