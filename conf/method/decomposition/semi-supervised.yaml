_target_: kamtorch.stages.SemiSupervisedNMF
dictionary:
  _target_: ${find_interference}
start: # null weighs all frames alike from the first iteration
  _target_: kamtorch.stages.CalmStart
  nmf:
    _target_: kamtorch.stages.NMF
    rank: 10
    iterations: 10
  activity:
    _target_: kamtorch.stages.Activity
    quantile: 0.6
    floor: 0.02
    smoothing: 0.045
  sharpness: 4
nmf:
  _target_: kamtorch.stages.NMF
  rank: 64
  iterations: 25
iterations: 10 # on all frames; with many more, the music's templates learn the disturbances
