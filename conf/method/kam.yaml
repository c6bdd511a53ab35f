# Fano Yela et al. 2018, the baseline: K-NN on a constant-Q transform.
defaults:
  - detector: learned
  - _self_
_target_: kamtorch.methods.KAMRestorer
transform:
  _target_: kamtorch.stages.PooledCQT
  step: 0.006 # seconds that are averaged into a frame; 0 gives the paper's full raster
  cqt:
    _target_: kamtorch.stages.CQT
    sample_rate: ${sample_rate}
    bins_per_octave: 24
    gamma: 20
    lowest: 27.5
    highest: 22050 # the paper's Nyquist frequency
similarity: mixture
candidates: undisturbed
kernel:
  _target_: kamtorch.stages.KNNKernel
  duration: 0.2313 # the paper's K: 300 frames of the full raster
  k: null # a count of frames, in place of the duration
  context: 0
  smoothing: 0
estimator:
  _target_: kamtorch.stages.NeighbourMedian
mask:
  _target_: kamtorch.stages.SoftMask
