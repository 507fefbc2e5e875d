_target_: ecg_torch.pipelines.FetalPipeline
rank: 2  # shapes fitted to each maternal beat
seed: ${seed}
