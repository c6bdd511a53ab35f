# @package _global_
defaults: [shared/network, _self_]
name: detector
task:
  _target_: kamtorch.training.tasks.evidence.DetectorTask
  false_alarm_weight: 1.5
sampler:
  seconds: [13, 22]
  short_share: 0.08
  empty_share: 0
  events: [0, 5]
steps: 6000
rate: 0.002
weight_decay: 0.1
clip: 3
averaging: 0.997
