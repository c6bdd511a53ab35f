# What `kamtorch train` runs. docs/training.md explains each key.
defaults:
  - _self_
  - method: default
  - logger: csv
  - task: method
  - override hydra/job_logging: none
  - override hydra/hydra_logging: launcher

# These decide the weights.
name: "" # by default the method's
weights: null # a file to start from
seed: 0
steps: 1000
streams: null # batches in a step, in all processes together; by default one for each
optimiser: adamw # or muon
rate: 0.001
weight_decay: 0
clip: 5 # the gradient's norm, at most
warm_up: 10 # steps over which the rate rises
cool_down: 0 # the last share of the steps, over which the rate falls to zero
averaging: 0 # how much of the weights' moving average each step keeps; the average is the result
validation:
  every: 50 # steps; also between checkpoints
patience: 5 # validations without a better one, after which a run stops; or null
keep: best # or last
snapshots: [] # steps whose weights also stay, as weights.STEP.npz

# These do not.
output: runs/training/${name}
device: auto
processes: 1
workers: 0 # processes that read and mix ahead; worth having on a GPU
resume: checked # or anyway, which goes on from a checkpoint that other settings made
trainer: {} # more arguments of Lightning's Trainer, such as +trainer.profiler=simple

hydra:
  run:
    dir: .
  sweep:
    dir: ${output}/.hydra
    subdir: .
  output_subdir: null
  job:
    name: kamtorch
    chdir: false
