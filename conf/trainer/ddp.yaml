defaults: [cpu, _self_]

accelerator: auto
strategy: ddp
devices: null  # processes a node: the launcher's number, else one a GPU, else two
