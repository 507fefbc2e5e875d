_target_: ecg_torch.learn.KNN
k: 9
distance: euclidean  # or cityblock, minkowski
