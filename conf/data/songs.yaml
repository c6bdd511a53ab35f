# The songs that a credits.csv lists.
_target_: kamtorch.datasets.layouts.corpus_songs
root: ???
split: test
seconds: null
segment: 10
