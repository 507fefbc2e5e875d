_target_: ecg_torch.pipelines.HeartSoundPipeline
lms_taps: 0  # above 0, the LMS line enhancer runs first
segmenter: durations  # or peaks
features: contrast  # or wavelet_energy
hidden: [16]
activation: tanh
