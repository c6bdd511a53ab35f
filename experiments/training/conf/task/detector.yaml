# @package _global_
name: detector
task:
  _target_: experiments.training.tasks.Detect
  false_alarm_weight: 1.5
mixer:
  seconds: [13, 22]
  events: [0, 5]
  snr: [-8, 11, 18]
  short_share: 0.08
  empty_share: 0
  synthetic_share: 0.3
  reverberant_share: 0.35
steps: 6000
rate: 0.002
weight_decay: 0.1
clip: 3
averaging: 0.997
