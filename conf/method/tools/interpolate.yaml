interpolate:
  _target_: kamtorch.stages.Interpolate
  sample_rate: ${sample_rate}
  threshold: 10 # times the median prediction error; Gaussian errors stay below 7
  longest: 0.055 # seconds; of a longer gap, little can be predicted
  memory: 0.03 # seconds
  context: 0.2 # seconds
  iterations: 3
