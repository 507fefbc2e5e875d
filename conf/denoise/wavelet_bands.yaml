_target_: ecg_torch.dsp.WaveletBandpass
wavelet: db6
low: 0.7  # Hz
high: 45.0
learnable: false
