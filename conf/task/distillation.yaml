# @package _global_
# One network that learns from the floor detector's ensemble, and from the detector for loud noises.
defaults: [floor-detector, _self_]
name: distillation
replaces: floor-detector
weights: ${task.teacher} # the student starts from the mean of its members
task:
  _target_: kamtorch.training.tasks.distillation.DistillationTask
  teacher: floor-detector
  second: detector
  second_weight: 0.5
  events: 6
  leave_out: 0
rendered: 24
sung: 6
reuse: 2
streams: 1
fresh: 0.7
ahead: 60
steps: 300
warm_up: 20
cool_down: 0.8
snapshots: []
optimiser: adamw
rate: 0.00007
weight_decay: 0
averaging: 0.98
validation:
  every: 100
  mixtures: 0
