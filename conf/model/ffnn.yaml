defaults: [mlp, _self_]

hidden: [10]
activation: tanh
dropout: 0.0
