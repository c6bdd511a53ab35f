_target_: kamtorch.stages.ActivationDetector
quantile: 0.5
floor: 0.02
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: 0.7
  switch_cost: 0.03
