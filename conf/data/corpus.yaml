# The music and the noises that a credits.csv lists.
_target_: kamtorch.datasets.layouts.corpus
root: ???
split: test
kinds: [solo, ensemble]
labels: [cough, door, drop, chair, scream]
seconds: 30
snr: 0 # dB of the music over the noise
events: 3
seed: ${seed}
