# The ccMixter songs of Liutkus et al. 2014.
_target_: kamtorch.datasets.layouts.stems
root: ???
sources:
  vocals: [source-02.wav]
  accompaniment: [source-01.wav]
seconds: null
segment: 10
