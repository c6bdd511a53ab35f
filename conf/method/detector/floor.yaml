# `hmm` gives the sensitivity and a region's margins (`lead`, `decay`). It is that of `learned`, whose
# weights this entry also takes. It decodes here too if its `switch_cost` is changed.
_target_: kamtorch.stages.trained_detector
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.stores.weights.load_weights
  source: floor-detector
sure_from: 10.5 # the high threshold, in the networks' log-odds
doubtful_from: 2.75
extent_from: -0.5 # the low threshold, down to which a region lasts
least_length: 0.05 # seconds; null decodes with the HMM
slope: 0.23
offset: -1.8
wariness: 0.0 # log-odds, in singing
piano_wariness: 2.0
body_weight: 0.75 # log-odds for each dB
second_weight: 0.5
recheck: 3.0 # log-odds from `sure_from`, within which an event is judged again; 0 is quicker
second: # `evidence`'s detector; null is quicker, and misses many loud noises
  _target_: kamtorch.stages.LearnedDetector
  sample_rate: ${sample_rate}
  weights:
    _target_: kamtorch.io.stores.weights.load_weights
    source: detector
  hmm: ${..hmm}
pauses:
  _target_: kamtorch.stages.PauseDetector
  least_excess: 6.0 # dB
  rest: 0.5 # seconds
  below_music: 6.0 # dB
  start: -1.8 # where the networks' logit is 0
  weight: 0.23 # one of their logits for each dB
without: []
hmm:
  _target_: kamtorch.stages.TwoStateHMM
  threshold: -1.5
  switch_cost: 0.1
  peak: 7.5
  lead: 0.03
  decay: 0.07
  spread: 1.5
