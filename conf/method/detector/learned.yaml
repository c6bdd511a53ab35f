_target_: kamtorch.stages.learned.detector.LearnedDetector
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.weights.load_weights
  source: detector
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: -1.5 # log-odds; low, so that a region covers its event's decay
  switch_cost: 0.1
  peak: 4.5 # a region must somewhere be 95% sure, as a false alarm is the worse fault
  lead: 0.03
  decay: 0.07
  spread: 2.5
