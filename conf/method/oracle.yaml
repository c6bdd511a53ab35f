# The Wiener mask of the true sources, for `kamtorch sweep`. An exponent of inf makes it binary.
_target_: kamtorch.methods.Oracle
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
mask:
  _target_: kamtorch.stages.RatioMask
  exponent: 2
