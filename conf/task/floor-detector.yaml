# @package _global_
defaults: [shared/network, _self_]
name: floor-detector
task:
  _target_: kamtorch.training.tasks.floor_detector.FloorDetectorTask
  batch: 16
  capacity: 3500
  events: 8 # taken from each mixture, at most
  mistakes: 4 # hard negatives taken from each mixture
  false_alarm_weight: 2
  leave_out: 0.04 # the chance of dropping each group of cues, so that ablations are fair
  codecs: {vorbis: 0.15, mp3: 0.12} # the share of mixtures that pass through each
sampler:
  seconds: [22, 32]
  origins: {recorded: 0.8, rendered: 0.14, sung: 0.06}
  short_share: 0.05
  empty_share: 0
  applause_share: 0.05
  events: [2, 7]
  settings:
    loud: {share: 0.3}
    quiet: {share: 0.25, background_noise_share: 0.25}
    faint: # as high over the floor as real noises are
      _target_: kamtorch.training.material.mixtures.Setting
      mixer: ${..quiet.mixer}
      share: 0.45
      reverberant_share: 0.93
      background_noise_share: 0.1
      prominence: [9, 21]
reuse: 1
streams: 2 # so that two processes can share a run
fresh: 0.25
ahead: 15
steps: 7000
cool_down: 0.5
snapshots: [3500, 5000, 7000] # the shipped ensemble
rate: 0.003
weight_decay: 0.1
clip: 3
averaging: 0.997
