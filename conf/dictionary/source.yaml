# A dictionary for `supervised`: long frames, and sparse gains so that templates are whole spectra.
_target_: kamtorch.methods.DictionaryLearner
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.128
nmf:
  _target_: kamtorch.stages.NMF
  rank: 128
  iterations: 30
  sparsity: 3
exponent: 1.4
silence: 40
most_frames: 8000
