# A folder of music, and one of noises with a subfolder for each class.
_target_: kamtorch.datasets.layouts.folders
music: ???
noises: ???
split: test
labels: null
seconds: 30
snr: 0 # dB of the music over the noise
events: 3
seed: ${seed}
