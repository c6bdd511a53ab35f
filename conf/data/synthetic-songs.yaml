# A wavering voice over a looping tune, made on the spot.
_target_: kamtorch.datasets.synthetic.synthetic_songs
split: test
count: 16
seconds: 10
segment: 5
seed: ${seed}
