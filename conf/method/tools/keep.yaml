keep:
  _target_: kamtorch.stages.Keep
  sample_rate: ${sample_rate}
  window: 0.046 # seconds
