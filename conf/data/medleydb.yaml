# MedleyDB's instrumental stems in mono, with a folder of noises.
_target_: kamtorch.datasets.layouts.medleydb
root: ???
noises: ???
metadata: null # the folder of the TRACK_METADATA.yaml files, if they lie apart from the audio
split: test
instruments: null
labels: null
mono: true
seconds: 30
snr: 0 # dB of the music over the noise
events: 3
seed: ${seed}
