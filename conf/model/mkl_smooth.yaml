# A softer margin and wider kernels than the tuned ones of the papers, as suits new patients.
defaults: [mkl, _self_]

c: 1.0
gamma: 0.4
