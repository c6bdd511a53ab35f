borrow:
  _target_: kamtorch.stages.Borrow
  sample_rate: ${sample_rate}
  compared: 4.0 # seconds on each side of a region
  count: 3 # matches on offer
  least_match: 0.6 # correlation; other bars of the same piece mostly stay under 0.5
  most_cents: 20
  most_stretch: 1.5 # either way
  longest: 30 # seconds
