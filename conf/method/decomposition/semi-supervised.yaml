_target_: kamtorch.stages.SemiSupervisedNMF
dictionary:
  _target_: ${find_interference}
nmf:
  _target_: kamtorch.stages.NMF
  rank: 20
  iterations: 30
  fixed_share: 0.5
