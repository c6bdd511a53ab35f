defaults:
  - _self_
  - task: repair
  - override hydra/hydra_logging: disabled
  - override hydra/job_logging: disabled
corpus: ???
output: runs/training # gets NAME.npz, the weights, and NAME.checkpoint.npz, from which a run resumes
cache: runs/rendered # the synthetic music, made once
device: auto
seed: 0
classes: [cough, door, drop, chair, scream]
rendered: 300 # General MIDI pieces; these need FluidSynth
sung: 40
workers: 0 # processes that mix; worth having on a GPU
bfloat16: auto # for the networks alone, where the hardware has it
reuse: 3 # steps that share one piece of music, which is the costly part of a mixture
warm_up: 100
cool_down: 0.45 # the last share of the steps, over which the rate falls to zero
averaging: 0.99
save_every: 200
hydra:
  output_subdir: null
  run:
    dir: .
