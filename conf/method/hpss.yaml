# Steady against percussive sounds (Liutkus et al. 2014, section V-C1).
_target_: kamtorch.methods.KAMSeparator
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
models:
  harmonic:
    steady:
      _target_: kamtorch.stages.HorizontalModel
      duration: 0.4
  percussive:
    hits:
      _target_: kamtorch.stages.VerticalModel
      bandwidth: 200
separation:
  _target_: kamtorch.stages.WienerSeparation
  exponent: 2
passes: 3
