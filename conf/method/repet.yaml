# REPET as one pass of backfitting: the accompaniment has one period, and the voice is the rest.
_target_: kamtorch.methods.backfitting.KAMSeparator
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
models:
  accompaniment:
    repeating:
      _target_: kamtorch.stages.source_models.PeriodicModel
      repeats: 10
      shortest: 1
      longest: 10
  vocals:
    voice:
      _target_: kamtorch.stages.source_models.RemainderModel
      lowest: 100
separation:
  _target_: kamtorch.stages.wiener.MaskSeparation
  exponent: 1
passes: 1
