# The open benchmark, on the folder `concerts` that `kamtorch download` builds.
_target_: kamtorch.datasets.layouts.concerts
root: ???
split: test
kinds: [piece] # the train split has [music]
seconds: null
every: 12 # seconds of music for each noise
level: [-40, -5] # dB of a noise's loudest tenth of a second over the whole piece
coughs: 0.5
again: 0.2 # the share of noises that repeat the one before
seed: ${seed}
