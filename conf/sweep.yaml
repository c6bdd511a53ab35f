# What `kamtorch sweep` runs. docs/sweeps.md explains each key.
defaults:
  - _self_
  - method: default
  - data: synthetic
  - override hydra/job_logging: none
  - override hydra/hydra_logging: launcher

# These decide the figures. A job with other values gets a folder of its own.
data:
  sample_rate: 44100
  mono: false
  limit: null
seed: 0
weights: null # what `kamtorch train` wrote for the method
regions: detected # or given, everywhere, or example
interference: auto # the mixture's class of noise; or null, a keyword or a dictionary file
stems: null # which stems of a method make a source of the data, as in {vocals: [lead, choir]}
backend: torch # or museval

# These do not.
output: runs
export: null # a folder that gets the mixtures as WAV files, for another tool
device: auto
batch_size: 8
workers: auto # or a number of processes that read and mix ahead
shards: 1
shard: 0
objective: auto # the column, or list of columns, that a job returns to a tuner
wait: true # false submits to SLURM and returns

hydra:
  run:
    dir: ${output}
  sweep:
    dir: ${output}/.hydra
    subdir: .
  output_subdir: null
  job:
    name: kamtorch
    chdir: false
