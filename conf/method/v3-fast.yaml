# V3 in half the time: its NMF is fitted to a coarser spectrogram first. Not the paper's.
defaults: [v3, _self_]
decomposition:
  _target_: kamtorch.stages.CoarseToFineNMF
  duration: 0.048
  bandwidth: 125
  lowest: 4000
  refinements: 2
