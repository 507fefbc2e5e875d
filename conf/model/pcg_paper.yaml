_target_: ecg_torch.pipelines.HeartSoundPipeline
lms_taps: 15
segmenter: peaks
features: wavelet_energy
hidden: [16]
activation: sigmoid
