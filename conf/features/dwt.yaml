dwt:
  _target_: ecg_torch.features.WaveletFeatures
  wavelet: db6
  level: 4
  bands: [a4, d4, d3]
  statistics: true
  learnable: false
