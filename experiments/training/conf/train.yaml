defaults:
  - _self_
  - task: floor-detector
  - override hydra/hydra_logging: disabled
  - override hydra/job_logging: disabled
corpus: ??? # a folder that a credits.csv describes
corpora: ['${corpus}'] # or several
output: runs/training # gets NAME.npz, the weights, and NAME.checkpoint.npz, from which a run resumes
cache: runs/music # decoded and synthetic music, made once
device: auto
seed: 0
classes: null # of noise; all of them
rendered: 200 # General MIDI pieces; these need FluidSynth
sung: 30
workers: 0 # processes that mix; worth having on a GPU
bfloat16: auto # for the networks alone, where the hardware has it
reuse: 3 # mixtures that share one piece of music, which is their costly part
fresh: 1 # new mixtures for each step
ahead: 0 # mixtures added before the first step
warm_up: 100
cool_down: 0.45 # the last share of the steps, over which the rate falls to zero
averaging: 0.99
save_every: 200
keep: [] # saved steps whose weights stay, as NAME.STEP.npz
sampler:
  _target_: experiments.training.mixtures.MixtureSampler
  synthetic_share: 0.3
  applause_share: 0.025
  settings:
    loud:
      _target_: experiments.training.mixtures.Setting
      mixer:
        _target_: kamtorch.datasets.mixing.Mixer
        level: [-14, 7]
        in_a_row: 0.1
        balance: 3
      share: 1
      reverberant_share: 0.3
    quiet:
      _target_: experiments.training.mixtures.Setting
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
hydra:
  output_subdir: null
  run:
    dir: .
