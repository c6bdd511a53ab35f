# A dictionary for `nmf`, `v1`, `v2` and `v3`.
_target_: kamtorch.methods.DictionaryLearner
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.012 # too short to resolve partials, so the templates fit new sounds and not the music
nmf:
  _target_: kamtorch.stages.NMF
  rank: 30
  iterations: 100
silence: 40
