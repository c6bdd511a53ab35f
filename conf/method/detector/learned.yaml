_target_: kamtorch.stages.LearnedDetector
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.stores.weights.load_weights
  source: detector
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: -1.5 # log-odds; low, so that a region covers its event's decay
  switch_cost: 0.1
  peak: 7.5 # the least at which no held-back singer is taken for a scream
  lead: 0.03
  decay: 0.07
  spread: 1.5
