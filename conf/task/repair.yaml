# @package _global_
defaults: [shared/network, _self_]
name: repair
task:
  _target_: kamtorch.training.tasks.evidence.RepairTask
  leave_out: 0.025 # the chance of dropping each kind of evidence, so that ablations are fair
sampler:
  seconds: [11, 19]
  short_share: 0.2
  empty_share: 0.45
  events: [3, 3]
steps: 8500
rate: 0.003
weight_decay: 0.05
clip: 10
