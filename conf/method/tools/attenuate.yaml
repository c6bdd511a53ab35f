attenuate:
  _target_: kamtorch.stages.Attenuate
  sample_rate: ${sample_rate}
  window: 0.14 # seconds
  context: 1.0 # seconds on each side that count as the surroundings
  narrow: 200 # hertz; a box no wider holds a tone
  harmonics: 5 # the highest multiple of a tone that goes with it
  deep: 200 # hertz; a box that reaches no higher holds a thump
  thump_decay: 70 # decibels a second
