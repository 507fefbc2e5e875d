_target_: ecg_torch.sparse.SL0
levels: 10
iterations: 3
first_sigma: 2.0
last_sigma: 0.01
step: 2.0
learnable: true
