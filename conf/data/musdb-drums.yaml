# MUSDB18-HQ for `hpss`: the drums against the rest.
_target_: kamtorch.datasets.layouts.stems
root: ???
split: test
sources:
  percussive: [drums.wav]
  harmonic: [vocals.wav, bass.wav, other.wav]
seconds: null
segment: 10
