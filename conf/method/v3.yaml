# V3: V2 with adaptive frame selection and smoothing along frequency.
defaults: [v2, _self_]
kernel:
  k: 7
  smoothing: 10
selection:
  _target_: kamtorch.stages.AdaptiveSelection
