# Fano Yela et al. 2017, V1: standard KAM on the frames that the NMF flags.
defaults:
  - decomposition: semi-supervised
  - detector: activation
  - _self_
_target_: kamtorch.methods.KAMRestorer
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
  window: 0.064
similarity: mixture
candidates: all
kernel:
  _target_: kamtorch.stages.KNNKernel
  k: 61
  context: 0
  smoothing: 0
estimator:
  _target_: kamtorch.stages.NeighbourMedian
mask:
  _target_: kamtorch.stages.SoftMask
