# The open benchmark's quick form: a piano piece, noises and halls, made on the spot.
_target_: kamtorch.datasets.synthetic.synthetic_concerts
split: test
count: 4
seconds: 20
every: 10
level: [-40, -5]
seed: ${seed}
