defaults: [svm, _self_]

c: 128.0  # the published optimum
gamma: 0.125
