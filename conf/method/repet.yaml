# REPET as one pass of backfitting: the accompaniment has one period, and the voice is the rest.
_target_: kamtorch.methods.KAMSeparator
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
models:
  accompaniment:
    repeating:
      _target_: kamtorch.stages.PeriodicModel
      repeats: 10
      shortest: 1
      longest: 10
  vocals:
    voice:
      _target_: kamtorch.stages.RemainderModel
      lowest: 100
separation:
  _target_: kamtorch.stages.MaskSeparation
  exponent: 1
passes: 1
