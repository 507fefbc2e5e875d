defaults: [fetal_cs, _self_]

_target_: ecg_torch.pipelines.FetalPipeline
rank: 2  # shapes fitted to each maternal beat
