# @package _global_
name: repair
task:
  _target_: experiments.training.tasks.Repair
  leave_out: 0.025 # the chance for each kind of evidence, which makes the ablation fair
mixer:
  seconds: [11, 19]
  events: [3, 3]
  snr: [-10, 0, 16]
  short_share: 0.2
  empty_share: 0.14
  synthetic_share: 0.35
  reverberant_share: 0.35
steps: 8500
rate: 0.003
weight_decay: 0.05
clip: 10
