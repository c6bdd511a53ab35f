# MUSDB18-HQ, as voice and accompaniment.
_target_: kamtorch.datasets.layouts.stems
root: ???
split: test
sources:
  vocals: [vocals.wav]
  accompaniment: [drums.wav, bass.wav, other.wav]
seconds: null
segment: 10
