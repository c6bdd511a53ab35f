# @package _global_
# Train any method end to end, on any data set.
defaults:
  - _self_
  - /data: synthetic
  - /loss: sdr
learn: null # paths of stages, settings or parameters; by default the parameters, or else the settings
data:
  sample_rate: 44100
  mono: false
  limit: null
batch_size: 4
excerpt: 8 # seconds; null takes whole mixtures
regions: given # or detected
interference: auto # each class of noise has its dictionary; or null, a keyword or a dictionary file
stems: null # which stems of a method make a source of the data, as in {vocals: [lead, choir]}
soft: # the smooth search and median that stand in for the hard ones; null keeps those
  pool: 3
  search: 0.1
  median: 0.1
validation:
  share: 0.125 # of the recordings
  data: null # instead, changes to `data`, such as {split: held-back}
  excerpt: ${excerpt}
