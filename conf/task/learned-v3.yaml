# @package _global_
# V3 with its kernel, dictionaries, NMF's start and mask learned end to end; see docs/training.md.
defaults:
  - method
  - _self_
  - override /method: v3
  - override /data: corpus
name: learned-v3
learn: [kernel, decomposition, mask]
data:
  split: not-held-back
  kinds: [solo, ensemble, varied, piano]
  sample_rate: 16000 # a third of the work; the weights suit any rate
  mono: true
batch_size: 1
excerpt: 12
rate: 0.003
steps: 500
cool_down: 0.5
averaging: 0.95
patience: 2
validation:
  every: 125
  data: {split: held-back, kinds: [solo, ensemble], labels: [cough, door, scream]}
