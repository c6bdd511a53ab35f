# A dictionary for `supervised`.
_target_: kamtorch.methods.learner.DictionaryLearner
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.093
nmf:
  _target_: kamtorch.stages.NMF
  rank: 20
  iterations: 100
silence: 40
