# Liutkus et al. 2014, section V-D: six loops and a steady source against a smooth voice.
_target_: kamtorch.methods.KAMSeparator
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.09
  overlap: 0.8
models:
  vocals:
    voice:
      _target_: kamtorch.stages.CrossModel
      bandwidth: 15
      duration: 0.02
  accompaniment:
    steady:
      _target_: kamtorch.stages.HorizontalModel
      duration: 2
    loop1: {_target_: kamtorch.stages.PeriodicModel, rank: 1}
    loop2: {_target_: kamtorch.stages.PeriodicModel, rank: 2}
    loop3: {_target_: kamtorch.stages.PeriodicModel, rank: 3}
    loop4: {_target_: kamtorch.stages.PeriodicModel, rank: 4}
    loop5: {_target_: kamtorch.stages.PeriodicModel, rank: 5}
    loop6: {_target_: kamtorch.stages.PeriodicModel, rank: 6}
separation:
  _target_: kamtorch.stages.WienerSeparation
  exponent: 2
passes: 6
