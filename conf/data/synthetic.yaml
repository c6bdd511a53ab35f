# Looping tunes and bursts of noise, made on the spot.
_target_: kamtorch.datasets.synthetic.synthetic
split: test
count: 16
seconds: 10
snr: 0 # dB of the music over the noise
events: 3
seed: ${seed}
