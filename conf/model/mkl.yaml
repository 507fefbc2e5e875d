_target_: ecg_torch.learn.MultiKernelSVM
kernels: [gaussian]  # each on all features, and on those of each extractor
weighting: lp  # how training learns their weights: simplex, lp or alignment
norm: 1.15  # the p of lp
c: 20.0
gamma: 0.8  # divided by the number of features that a kernel sees
degree: 3  # of a polynomial kernel
scheme: ovo  # one against one, or ova: one against all
class_weight: null  # or sqrt, or balanced
tolerance: 0.001
max_iterations: 2000000
backend: auto  # torch runs the solver of the GPU on the CPU too
