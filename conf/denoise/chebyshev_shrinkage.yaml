_target_: ecg_torch.dsp.FilterChain
stages:
  - {_target_: ecg_torch.dsp.CutoffFilter, kind: highpass, family: cheby2, order: 4, cutoff: 0.3}
  - {_target_: ecg_torch.dsp.WaveletShrinkage, wavelet: sym9, level: 5, rule: minimax}
