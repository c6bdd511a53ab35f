_target_: kamtorch.stages.learned.detector.LearnedDetector
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.weights.load_weights
  source: detector
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: -0.5
  switch_cost: 0.1
  lead: 0.03
  decay: 0.07
  spread: 3
