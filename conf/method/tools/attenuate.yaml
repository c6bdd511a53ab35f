attenuate:
  _target_: kamtorch.stages.Attenuate
  sample_rate: ${sample_rate}
  window: 0.186 # seconds
  context: 1.2 # seconds on each side that count as the surroundings
  narrow: 200 # hertz; `auto` takes a box no wider for a tone
  deep: 200 # hertz; and one that reaches no higher for a thump
