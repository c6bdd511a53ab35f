# Prop.01: the exact search over all frames and all shifts.
defaults: [kam, _self_]
kernel:
  _target_: kamtorch.stages.ShiftKernel
  octaves: 2 # either way: the paper's 48 bins
