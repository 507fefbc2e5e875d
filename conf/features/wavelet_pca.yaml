wavelet_pca:
  _target_: ecg_torch.features.WaveletPCAFeatures
  wavelet: dmey
  level: 4
  components: 6
