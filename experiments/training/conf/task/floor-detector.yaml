# @package _global_
name: floor-detector
task:
  _target_: experiments.training.finding.FindNoises
  batch: 16
  capacity: 5000
  events: 8 # taken from each mixture, at most
  mistakes: 4 # clean moments taken from each mixture
  false_alarm_weight: 2
  leave_out: 0.04 # the chance for each group of cues, which makes the ablation fair
  codecs: {vorbis: 0.15, mp3: 0.12} # the share of mixtures that pass through each
supply:
  seconds: [22, 32]
  origins: {recorded: 0.8, rendered: 0.14, sung: 0.06}
  short_share: 0.05
  empty_share: 0
  applause_share: 0.05
  events: [1, 6]
  settings:
    loud: {share: 0.33}
    quiet: {share: 0.67, restless_share: 0.3}
reuse: 1
fresh: 0.5
ahead: 30
steps: 6000
cool_down: 0.3
save_every: 250
keep: [2000, 3000, 4000, 5000, 6000] # the shipped committee
rate: 0.003
weight_decay: 0.1
clip: 3
averaging: 0.997
