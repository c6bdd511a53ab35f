# @package _global_
defaults: [shared/network, _self_]
name: levelling
task:
  _target_: kamtorch.training.tasks.levelling.LevellingTask
  batch: 6
  capacity: 1200
  leave_out: 0.02 # the chance of dropping each kind of evidence, so that ablations are fair
  weights: {level: 0.05, texture: 1.6, floor: 0.05, harm: 2.5, waveform: 0.025}
sampler:
  seconds: [17, 26]
  short_share: 0.08
  empty_share: 0.25
  events: [3, 5]
  settings:
    loud: {share: 0.3}
    quiet: {share: 0.7, mixer: {level: [-40, -3], in_rests: 0.4}}
reuse: 2
fresh: 0.25
ahead: 20
steps: 7500
rate: 0.003
weight_decay: 0.05
clip: 3
