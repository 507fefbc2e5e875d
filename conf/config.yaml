defaults:
  - _self_
  - data: null
  - protocol: null
  - denoise: null
  - detector: null
  - features: null
  - model: null
  - search: null
  - trainer: cpu
  - logger: null
  - callbacks: null
  - experiment: null
  - selection: null  # after the experiment, whose fit block it changes
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

task: null
seed: 0
output_dir: null  # runs/<experiment>/<number> if not given
overwrite: false
ckpt: null  # the checkpoint to evaluate, or to fine-tune
trust: false  # let that checkpoint build classes from outside ecg_torch
batch_size: 8  # records that are scored together

data: null
protocol: null
denoise: null
detector: null
features: null
model: null
search: null
logger: null
callbacks: null  # Lightning callbacks by name, each with its _target_

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: runs/sweep-${now:%Y%m%d-%H%M%S}
  help:
    template: |
      Train or evaluate an experiment. Settings are Hydra overrides, written key=value.

        ecg-torch train experiment=NAME [seed=N] [output_dir=DIR] [trainer=gpu]
        ecg-torch evaluate ckpt=DIR/model.ckpt [data=svdb]
        ecg-torch evaluate experiment=NAME

      In a checkout, train.py and evaluate.py do the same. An interrupted run goes on when
      its command is repeated.

        --multirun seed=0,1,2   run every combination
        --config-dir DIR        add your own YAML files
        --cfg job               print the config and stop

      Choices:

      $APP_CONFIG_GROUPS
