# The summed activations of the interference templates, decoded to favour recall.
_target_: kamtorch.stages.ActivationDetector
activity:
  _target_: kamtorch.stages.Activity
  quantile: 0.5
  floor: 0.25
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: 0.45
  switch_cost: 0.03
  lead: 0.02
  decay: 0.1
