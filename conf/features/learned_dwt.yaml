defaults: [dwt, _self_]

dwt:
  learnable: true
