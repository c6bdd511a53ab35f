# The HMM is that of `learned`, whose weights this entry also takes.
_target_: kamtorch.stages.trained_detector
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.stores.weights.load_weights
  source: floor-detector
sure_from: 11.0 # the network's log-odds that reach the HMM's peak; chosen on held-back music
doubtful_from: 2.0
slope: 0.23
offset: -1.92
wariness: 1.0 # log-odds, in singing
second: # `evidence`'s detector; null is quicker, and misses many loud noises
  _target_: kamtorch.stages.LearnedDetector
  sample_rate: ${sample_rate}
  weights:
    _target_: kamtorch.io.stores.weights.load_weights
    source: detector
  hmm: ${..hmm}
without: []
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: -1.5
  switch_cost: 0.1
  peak: 7.5
  lead: 0.03
  decay: 0.07
  spread: 1.5
