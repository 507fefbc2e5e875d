_target_: ecg_torch.dsp.FilterChain
stages:
  - {_target_: ecg_torch.dsp.CutoffFilter, kind: highpass, cutoff: 0.7, learnable: true}
  - {_target_: ecg_torch.dsp.CutoffFilter, kind: lowpass, cutoff: 35.0, order: 4, learnable: true}
