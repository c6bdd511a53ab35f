# @package _global_
# What the tasks of the networks share. A task adds `name`, `task` and the keys that it changes.
replaces: ${name} # the shipped network whose place the weights take
music: null # a folder
noises: null # a folder, with a subfolder for each class
rooms: null # a folder of impulse responses; without any, all halls are synthetic
corpora: [] # folders that a credits.csv describes
cache: runs/music # decoded and synthetic music, made once
classes: null # of noise; all of them
rendered: 200 # General MIDI pieces; these need FluidSynth
sung: 30 # pieces made from a corpus's speech, if there is any
bfloat16: auto # for the networks alone, where the hardware has it
reuse: 3 # mixtures that share one piece of music, which is their costly part
fresh: 1 # new mixtures for each step
ahead: 0 # mixtures added before the first step
optimiser: muon
warm_up: 100
cool_down: 0.45
averaging: 0.99
validation:
  every: 250
  mixtures: 16 # from the held-back recordings
patience: null
keep: last
sampler:
  _target_: kamtorch.training.material.mixtures.MixtureSampler
  synthetic_share: 0.3
  applause_share: 0.025
  settings:
    loud:
      _target_: kamtorch.training.material.mixtures.Setting
      mixer:
        _target_: kamtorch.datasets.mixing.Mixer
        level: [-14, 7]
        in_a_row: 0.1
        balance: 3
      share: 1
      reverberant_share: 0.3
    quiet:
      _target_: kamtorch.training.material.mixtures.Setting
      mixer:
        _target_: kamtorch.datasets.mixing.Mixer
        level: [-46, -5]
        against: piece
        place: anywhere
        in_rests: 0.3
        in_a_row: 0.15
        balance: 3
        depth: 75
      share: 0
      reverberant_share: 0.93
