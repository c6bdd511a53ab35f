# Prop.02: neighbours by magnitude specmurt, then aligned.
defaults: [kam, _self_]
kernel:
  _target_: kamtorch.stages.SpecmurtKernel
  octaves: .inf
  alignment: deconvolution # or correlation
  regularisation: 1.0e-4
  surplus: 0
