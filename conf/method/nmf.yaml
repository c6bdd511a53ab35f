# Fano Yela et al. 2017, the baseline: semi-supervised NMF and a ratio mask.
defaults:
  - decomposition: semi-supervised
  - detector: activation
  - _self_
_target_: kamtorch.methods.NMFRestorer
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
decomposition: # tuned apart from V1 to V3, as nothing here repairs an NMF that fits too closely
  nmf:
    rank: 40
  iterations: 3
mask:
  _target_: kamtorch.stages.RatioMask
  exponent: 1.5
